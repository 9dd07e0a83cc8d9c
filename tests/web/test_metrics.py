import re

from prometheus_client.parser import text_string_to_metric_families

from edgeagent.messages.cooling import CoolingMessage, MeterCooling
from edgeagent.messages.health import UnusualDemand
from edgeagent.web.metrics import metrics
from tests.support import ROOT, at
from tests.web import views
from tests.web.browser import direct


def parsed(text):
    """Values by name and label values, with the labels in alphabetical order."""
    return {
        (sample.name.removeprefix("edgeagent_"), *dict(sorted(sample.labels.items())).values()): sample.value
        for family in text_string_to_metric_families(text.decode())
        for sample in family.samples
    }


def test_a_scrape_gives_the_sites_state(serve):
    with direct.open(serve(views.view(health=views.health(views.STALE))).url + "metrics") as reply:
        assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        text = reply.read()
    expected = {
        ("alive",): 1,
        ("build_info", "1.2.3"): 1,
        ("warnings",): 1,
        ("warning", "input_stale"): 1,
        ("cycle_timestamp_seconds",): at("2026-01-12T03:12:00+01:00"),
        ("input_value", "load", "kW"): 0.42,
        ("input_rejected_total", "load"): 3,
        ("schedule_saving",): 1.25,
        ("command_mode", "home", "battery", "charge"): 1,
        ("command_mode", "home", "battery", "hold"): 0,
        ("command_power_kw", "tank", "heat_store"): 3,
        ("forecast_value", "base_load", "p90", "kW"): 2,
        ("forecast_mae", "base_load"): 0.25,
        ("forecast_yesterday_mae", "base_load"): 0.5,
    }
    assert {key: parsed(text).get(key) for key in expected} == expected
    assert all(line.startswith((b"#", b"edgeagent_")) for line in text.splitlines())
    assert b"# TYPE edgeagent_rejected_total counter" in text


def test_what_is_unknown_is_left_out_rather_than_zero():
    assert parsed(metrics(views.starting())) == {("alive",): 1}
    waiting = views.health(inputs={"load": views.reading(None, "kW", state="waiting", age_seconds=None)})
    found = parsed(metrics(views.view(health=waiting, now=views.NOW + 3 * 86400)))
    assert found["input_ok", "load"] == 0
    absent = {"input_value", "input_age_seconds", "forecast_value"}
    absent |= {"command_export_limit_kw", "command_pv_limit_kw"}
    assert not absent & {key[0] for key in found}


def test_any_name_survives_as_a_label():
    name = 'heat/a "b" \\ ü\n} 1'
    found = parsed(metrics(views.view(health=views.health(inputs={name: views.reading(7, "kW")}))))
    assert found["input_value", name, "kW"] == 7


def test_the_manual_lists_every_metric():
    limit = views.PvMessage(export_limit_kw=0, limit_kw=0, reason="", **views.LEASE)
    commands = views.view().commands | {"pv/command": limit}
    unusual = UnusualDemand(name="heat", since=views.time(0), measured=1, expected=9, unit="kW")
    health = views.health(views.STALE, unusual=[unusual])
    water = {"return_c": 40, "cooling_k": 30, "heat_kwh": 69, "volume_m3": 2, "excess_m3": 0}
    meter = MeterCooling(name="heat", poor_since=None, **water)
    cooling = CoolingMessage(issued_at=views.time(0), reference_cooling_k=30, meters=[meter])
    view = views.view(health=health, commands=commands, savings=views.savings(), cooling_ranks=cooling)
    served = {key[0] for key in parsed(metrics(view))}
    section = (ROOT / "docs" / "status-page.md").read_text().partition("| Metric")[2].partition("\n\n")[0]
    first_cells = " ".join(row.split("|")[1] for row in section.splitlines()[2:])
    of_rooms = r"room_\w+|command_setpoint_celsius"  # compared at a site with a room
    assert {
        name for name in re.findall(r"`(\w+)`", first_cells) if not re.fullmatch(of_rooms, name)
    } == served
