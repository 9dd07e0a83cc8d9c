"""The rules here are those of Home Assistant's `mqtt/schemas.py`, `sensor.py` and `button.py`."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.messages.requests import parse_override, parse_request
from edgeagent.mqtt.home_assistant import announcement, discovery, states
from tests.support import at, site
from tests.web import views

COMMON = {
    "platform",
    "unique_id",
    "name",
    "entity_category",
    "json_attributes_topic",
    "json_attributes_template",
}
READS = {"state_topic", "value_template", "device_class", "expire_after"}
ALLOWED = {
    "sensor": COMMON
    | READS
    | {"options", "state_class", "suggested_display_precision", "unit_of_measurement"},
    "binary_sensor": COMMON | READS,
    "button": COMMON | {"command_topic", "payload_press"},
    "select": COMMON | READS | {"command_topic", "command_template", "options"},
    "number": COMMON
    | READS
    | {"command_topic", "command_template", "min", "max", "step", "mode", "unit_of_measurement"},
    "text": COMMON | READS | {"command_topic", "command_template", "pattern"},
}
UNITS = {"power": "kW", "energy": "kWh", "gas": "m³", "volume_flow_rate": "m³/h"}
GAS = '[inputs.gas]\ntopic = "gas"\nunit = "m3"\n'


def components(settings):
    return json.loads(discovery(settings)[1])["components"]


def shown(settings, view):
    """(state, attributes) by entity name, as Home Assistant would render them from these messages."""
    messages = {"health": view.health, **view.commands}
    payloads = {
        f"{settings.prefix}/{topic}": message.model_dump_json() for topic, message in messages.items()
    }
    payloads |= states(settings, view.schedule, view.forecasts, view.now)
    templates = ImmutableSandboxedEnvironment(undefined=StrictUndefined)

    def render(template, topic):
        return templates.from_string(template).render(value_json=json.loads(payloads[topic]))

    return {
        entity["name"]: (
            render(entity["value_template"], entity["state_topic"]),
            json.loads(render(entity["json_attributes_template"], entity["json_attributes_topic"]))
            if "json_attributes_topic" in entity
            else None,
        )
        for entity in components(settings).values()
        if entity.get("state_topic") in payloads
    }


def test_the_announcement_keeps_home_assistants_rules():
    topic, payload = discovery(site(views.HOME + GAS + '[home_assistant]\nprefix = "ha"'))
    config = json.loads(payload)
    assert re.fullmatch(r"ha/device/[a-zA-Z0-9_-]+/config", topic)
    assert set(config) == {"device", "origin", "availability_topic", "components"}
    assert set(config["device"]) == {"identifiers", "name", "model", "sw_version"}
    assert set(config["origin"]) == {"name", "sw_version"}
    assert config["availability_topic"] == "edgeagent/test/status"
    entities = config["components"].values()
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    for entity in entities:
        assert set(entity) <= ALLOWED[entity["platform"]]
        assert ("command_topic" if entity["platform"] == "button" else "state_topic") in entity
        if entity["platform"] != "number":
            assert entity.get("unit_of_measurement") == UNITS.get(entity.get("device_class"))
        assert ("options" in entity) == (
            entity.get("device_class") == "enum" or entity["platform"] == "select"
        )


def test_the_sensors_show_the_sites_state():
    found = shown(site(views.HOME), views.view(health=views.health(views.STALE)))
    assert {name: state for name, (state, _) in found.items()} == {
        "Health": "ON",
        "Warnings": "1",
        "Base load forecast": "1.0",
        "Base load forecast tomorrow": "48.0",
        "home battery mode": "charge",
        "home battery reason": "Charging at 0.100",
        "home battery set point": "2.0",
        "home battery next change": "2026-01-12T06:00:00+01:00",
        "washer mode": "off",
        "washer reason": "Waiting for its run",
        "washer next run": "2026-01-13T01:00:00+01:00",
        "tank mode": "on",
        "tank reason": "Heating at 0.100",
        "tank next run": "None",  # which Home Assistant shows as unknown
        "Estimated saving": "1.25",
        "Import price": "0.1",
        "Planned grid power": "1.0",
        **{f"{name} override": "auto" for name in ("home", "washer", "tank")},
        "Away for": "0",
        "Away until": "",
        "home planned power": "2.0",
        "washer planned power": "0.0",
        "tank planned power": "3.0",
        "PV export limit": "None",
        "PV reason": "Export is not limited",
    }
    assert found["Warnings"][1] == {"warnings": ["tank_c: Nothing for 2 hours. Check the sensor."]}
    assert found["home battery mode"][1] == {"min_kw": 2, "max_kw": 4}
    assert found["home battery next change"][1]["mode"] == "self_consume"
    assert found["washer next run"][1] == {"end": views.time(27), "reason": "The cheapest two hours"}
    assert found["Base load forecast"][1]["p90"] == views.forecast().p90


def test_without_a_plan_the_next_runs_are_unknown():
    found = shown(site(views.HOME), views.view(schedule=None))
    assert found["Health"][0] == "OFF"
    assert {
        found[name][0] for name in ("washer next run", "home battery next change", "Estimated saving")
    } == {"None"}


@pytest.mark.parametrize(
    ("start", "hours"), [("2026-01-12T03:00:00+01:00", 24), ("2026-03-27T03:00:00+01:00", 23)]
)
def test_gas_is_totalled_over_tomorrows_gas_day(start, hours):
    gas = views.forecast("m3/h", start=start, **dict.fromkeys(("mean", "p10", "p90"), [1] * 27 + [2] * hours))
    found = shown(site(GAS), views.view(forecasts={"gas": gas}, now=at(start)))
    assert float(found["gas forecast tomorrow"][0]) == 2 * hours
    assert found["gas forecast tomorrow"][1]["start"].endswith("T06:00:00+01:00")


def test_states_and_attributes_stay_within_the_limits():
    long = views.forecast(step_minutes=5, **dict.fromkeys(("mean", "p10", "p90"), [123456.7891] * 12 * 55))
    wordy = {
        topic: sent.model_copy(update={"reason": "x" * 999}) for topic, sent in views.view().commands.items()
    }
    warnings = [Notice("code", f"meter {n}", "\N{GRINNING FACE}" * 999) for n in range(200)]
    view = views.view(forecasts={"base_load": long}, commands=wordy, health=views.health(*warnings))
    for state, attributes in shown(site(views.HOME), view).values():
        assert len(state) <= 255
        assert len(json.dumps(attributes, ensure_ascii=False).encode()) < 16_000


def test_the_buttons_send_requests_that_the_agent_takes():
    buttons = [entity for entity in components(site(views.HOME)).values() if entity["platform"] == "button"]
    assert {button["command_topic"] for button in buttons} == {"edgeagent/test/load/washer/request"}
    assert [
        parse_request(json.loads(button["payload_press"]), Calendar("UTC"), 0).action for button in buttons
    ] == [
        "run",
        "cancel",
    ]


def test_odd_names_get_their_own_ids_and_never_enter_a_template():
    names = ["a b", "a_b", "a-b", "洗衣机", "烘干机", "{{ 7*7 }}"]
    found = components(site("".join(views.LOAD.replace("washer", json.dumps(name)) for name in names)))
    assert sum(entity["name"].endswith("request run") for entity in found.values()) == len(names)
    assert all(re.fullmatch(r"[a-zA-Z0-9_-]+", key) for key in found)
    assert not any(
        "7*7" in text for entity in found.values() for key, text in entity.items() if "template" in key
    )


def test_sites_on_one_broker_are_separate_devices():
    topics = {discovery(site(f'[mqtt]\nprefix = "{prefix}"'))[0] for prefix in ("a/b", "a_b", "a/c")}
    assert len(topics) == 3


@pytest.mark.parametrize("name", ["washer", "it's {{ 7*7 }}", "洗衣机 \N{GRINNING FACE}"])
def test_a_select_overrides_its_asset_and_shows_the_override(name):
    found = components(site(views.LOAD.replace("washer", json.dumps(name, ensure_ascii=False))))
    [select] = [entity for entity in found.values() if entity["platform"] == "select"]
    assert select["options"] == ["auto", "on", "off", "release"]
    templates, now = ImmutableSandboxedEnvironment(), datetime(2026, 1, 1, tzinfo=UTC)
    sent = templates.from_string(select["command_template"]).render(
        value="off", utcnow=lambda: now, timedelta=timedelta
    )
    override = parse_override(json.loads(sent), Calendar("UTC"), 0)
    assert (override.asset, override.mode, override.until) == (name, "off", now.timestamp() + 7200)
    health = {
        "overrides": [{"import_limit_kw": 3}, {"asset": "x", "mode": "on"}, {"asset": name, "mode": "off"}]
    }
    assert templates.from_string(select["value_template"]).render(value_json=health) == "off"


@pytest.mark.parametrize(
    ("key", "chosen", "home", "until"),
    [("away-days", 2.5, 0, "2026-01-03T11:59Z"), ("away-until", "2026-01-03 13:00", "", "2026-01-03T12:00Z")],
)
def test_an_absence_is_set_shown_and_ended(key, chosen, home, until):
    entity, now = components(site(views.LOAD))[key], datetime(2026, 1, 1, tzinfo=UTC)
    zone, templates = ZoneInfo("Europe/Oslo"), ImmutableSandboxedEnvironment()
    templates.globals |= {
        "utcnow": lambda: now,
        "timedelta": timedelta,
        "as_datetime": datetime.fromisoformat,
        "as_local": lambda time: time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone),
    }

    def sent(value):
        payload = templates.from_string(entity["command_template"]).render(value=value)
        return parse_override(json.loads(payload), Calendar("UTC"), 0)

    assert (sent(chosen).away, sent(chosen).until, sent(home).away) == (True, at(until), False)
    overrides = [{"asset": "x", "mode": "on", "until": "2026-01-09T00:00Z"}, {"away": True, "until": until}]
    health = {"issued_at": now.isoformat(), "overrides": overrides}
    assert templates.from_string(entity["value_template"]).render(value_json=health) == str(chosen)


def test_the_plan_comes_as_curves_and_money_has_its_currency():
    settings = site(f'currency = "SEK"\n{views.HOME}')
    view = views.view()
    found = shown(settings, view)
    assert found["home planned power"][1]["level"] == view.schedule.batteries["home"].soc_pct
    assert found["Import price"][1]["import_price"] == view.schedule.import_price
    saving = components(settings)["saving"]
    assert (saving["device_class"], saving["unit_of_measurement"]) == ("monetary", "SEK")


def test_what_is_gone_is_withdrawn():
    turned_on = "[home_assistant]\ndiscovery = true\n"
    _, announced = announcement(site(turned_on + views.LOAD), {})
    for _ in range(2):  # also after another restart, for a Home Assistant that was down
        messages, announced = announcement(site(turned_on), announced)
        [topic] = announced
        assert json.loads(messages[topic])["components"]["load-washer-run"] == {"platform": "button"}
        assert messages["edgeagent/test/home_assistant/load-washer-next"] == ""
    assert announcement(site(""), announced)[0] == {topic: ""}
    assert announcement(site(""), {})[0] == {}
