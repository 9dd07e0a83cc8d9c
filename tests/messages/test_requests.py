import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.calendar import Calendar
from edgeagent.messages.requests import parse_override, parse_request
from tests.plan.sites import CHEAP_NIGHT, INPUTS, MONDAY, Running, battery, load
from tests.support import at

CALENDAR = Calendar("Europe/Amsterdam")


def test_a_request_and_an_override_are_read():
    sent = {"action": "run", "id": 7, "deadline": "2026-01-04T23:00:00Z", "energy_kwh": 5}
    assert parse_request(sent, CALENDAR, MONDAY) == JobRequest("run", "7", None, MONDAY, 5)
    sent = {"until": "2026-01-05T00:00+01:00", "asset": "home", "mode": "idle"}
    assert parse_override(sent, CALENDAR, MONDAY) == Override(MONDAY, "home", "idle")


@pytest.mark.parametrize(
    ("now", "earliest", "deadline", "due"),
    [
        ("2026-01-05T06:59+01:00", None, "07:00", "2026-01-05T07:00+01:00"),
        ("2026-01-05T07:00+01:00", None, "7:00", "2026-01-06T07:00+01:00"),
        ("2026-01-05T05:00+01:00", "22:00", "07:00", "2026-01-06T07:00+01:00"),
        ("2026-01-05T05:00+01:00", None, "24:00", "2026-01-06T00:00+01:00"),
        ("2026-03-28T20:00+01:00", None, "07:00", "2026-03-29T07:00+02:00"),
        ("2026-03-28T20:00+01:00", None, "02:30", "2026-03-29T03:30+02:00"),
    ],
)
def test_a_local_time_is_the_next_such_time(now, earliest, deadline, due):
    sent = {"action": "run", "earliest": earliest, "deadline": deadline}
    assert parse_request(sent, CALENDAR, at(now)).deadline == at(due)
    if not earliest:
        assert parse_override({"until": deadline}, CALENDAR, at(now)).until == at(due)


@pytest.mark.parametrize(
    ("sent", "reason"),
    [
        ("run", "JSON object"),
        ({}, "action: is required"),
        ({"action": "start"}, "action: must be 'run', 'cancel' or 'set'"),
        ({"action": "run", "dedline": "x"}, 'Did you mean "deadline"'),
        ({"action": "run", "deadline": "2026-01-05T07:00"}, "with an offset"),
        ({"action": "run", "deadline": "25:00"}, 'a local time such as "07:00"'),
        ({"action": "run", "deadline": 1767567600}, "deadline: must"),
        ({"action": "run", "energy_kwh": True}, "energy_kwh: must"),
        ({"action": "run", "energy_kwh": float("nan")}, "energy_kwh: must"),
        ({"action": "run", "energy_kwh": 0}, "greater than 0"),
        ({"action": "run", "id": "x" * 201}, "at most 200"),
    ],
)
def test_a_wrong_request_gets_a_plain_reason(sent, reason):
    with pytest.raises(ValueError, match=reason):
        parse_request(sent, CALENDAR, MONDAY)


WORDS = ["run", "cancel", "home", "boiler", "on", "charge", "auto", "9999-12-31T23:59:59-23:00"]
WORDS += ["07:00", "24:00", "2026-01-05T00:00:01+01:00", "2026-01-05T09:00+01:00", "0001-01-01T00:00+23:00"]
VALUES = st.sampled_from(WORDS) | st.none() | st.floats() | st.integers() | st.text() | st.lists(st.none())


def objects(*keys):
    return st.fixed_dictionaries({}, optional=dict.fromkeys(keys, VALUES))


@given(
    objects("id", "earliest", "deadline", "energy_kwh"), objects("until", "asset", "mode", "import_limit_kw")
)
@pytest.mark.slow
def test_whatever_is_sent_is_refused_or_leaves_a_plan(request, override):
    text = "step_minutes = 60\n" + CHEAP_NIGHT + INPUTS + battery()
    site = Running(text + load("boiler", 3, 60, None, "interruptible = true"), battery_soc=50)
    for parse, sent in ((parse_request, {"action": "run"} | request), (parse_override, override)):
        try:
            order = parse(sent, CALENDAR, MONDAY)
        except ValueError:
            continue
        if isinstance(order, JobRequest):
            site.controller.request("boiler", order, MONDAY)
        else:
            site.controller.override(order, MONDAY)
    assert site.plan().assets["boiler"].power_kw.sum() <= 3.001
