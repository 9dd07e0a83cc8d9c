import pytest

from edgeagent.config import parse_settings
from edgeagent.core.errors import UserError
from edgeagent.ingest.intake import Intake
from edgeagent.settings.inputs import Input
from edgeagent.settings.presets import builtin_preset, preset_names
from tests.support import SITE, site


@pytest.mark.parametrize(
    ("table", "parts"),
    [
        ('laod = { topic = "t", unit = "W" }', ["inputs.laod.role", 'Did you mean "load"', "battery_soc"]),
        ('load = { topic = "t", unit = "kWhh" }', ["inputs.load.unit", 'Did you mean "kWh"', "W, kW, MW"]),
        ('load = { topic = "t", unit = "degC" }', ["inputs.load.unit", "unit of power"]),
        ('load = { topic = "t" }', ["inputs.load", "unit is required"]),
        ('load = { topic = "t", unit = "W", field = "em:0.power" }', ["inputs.load.field", "double quotes"]),
        ('load = { topic = "t", unit = "W", field = "summ(a)" }', ['Did you mean "sum"']),
        ('load = { topic = "t", unit = "W", where = "abs(a, b)" }', ["inputs.load.where", "takes 1"]),
        ('load = { topic = "t", unit = "W", time_field = "at" }', ["time_field needs field"]),
        ('load = { topic = "t", unit = "W", scale = 0 }', ["scale"]),
        ('load = { topic = "t", unit = "W", valid_range = [5, 1] }', ["valid_range"]),
        ('load = { topic = "t", unit = "kWh", offline_is_zero = true }', ["samples of power"]),
        ('load = { topic = "a/+", unit = "W" }', ["wildcard", "heat, gas, feeder"]),
        ('heat = { topic = "a/b+", unit = "W" }', ["inputs.heat.topic", "whole level"]),
        ('heat = { topic = "#/a", unit = "W" }', ["must come last"]),
        ('spot_price = { url = "file:///prices.json" }', ["inputs.spot_price.url", "https://"]),
        ('spot_price = { url = "http://127.0.0.1/", topic = "t" }', ["either topic or url"]),
        ('spot_price = { topic = "t", poll_minutes = 10 }', ["poll_minutes needs a url"]),
        ('spot_price = { topic = "t", time_field = "at" }', ["times in its rows"]),
        ('load = { preset = "tasmotta" }', ["inputs.load", 'Did you mean "tasmota"', "zigbee2mqtt"]),
        ('load = { preset = "tasmota", devise = "a" }', ["inputs.load.devise", 'Did you mean "device"']),
        ('load = { preset = "tasmota" }', ["needs device", "tele/<device>/SENSOR"]),
        ('load = { preset = "tasmota", device = "a", reading = "powr" }', ['Did you mean "power"']),
        ('wind = { preset = "tasmota", device = "a" }', ["no reading for the role wind"]),
        ('grid = { preset = "victron", device = "a" }', ["needs options.phase"]),
        ('grid = { preset = "victron", device = "a", options.fase = "L1" }', ['Did you mean "phase"']),
        ('grid = { preset = "amsreader" }', ["needs a topic"]),
        ('load = { preset = "esphome", topic = "a/sensor/b/state" }', ["unit is required"]),
        ('load = { preset = "mine.toml" }', ["cannot read mine.toml"]),
        ('heat = { preset = "wmbusmeters", device = "+" }', ["device", "without + or #"]),
        ('heat = { preset = "wmbusmeters", device = "#" }', ["without + or #"]),
        ('feeder = { preset = "evcc", options.loadpoint = "+" }', ["options.loadpoint", "without + or #"]),
        (
            """wind = { preset = "rtl_433", device = "a", options = { model = "' || '", id = 1 } }""",
            ["only letters"],
        ),
    ],
)
def test_a_wrong_input_is_named_with_what_is_allowed(table, parts):
    with pytest.raises(UserError) as refusal:
        site(f"[inputs]\n{table}")
    assert [part for part in parts if part not in str(refusal.value)] == []


@pytest.mark.parametrize("url", ["https://me:s3cret@127.0.0.1/", "https://127.0.0.1:s3cret/", "htp://s3cret"])
def test_a_refused_address_is_not_repeated(url):
    with pytest.raises(UserError) as refusal:
        site(f'[inputs.spot_price]\nurl = "{url}"')
    assert "s3cret" not in str(refusal.value)


def test_any_key_of_a_preset_can_be_overridden_or_turned_off():
    keys = 'preset = "tasmota"\ndevice = "a"\nunit = "Wh"\ntime_field = ""\navailability_topic = ""'
    source = site(f"[inputs.load]\n{keys}").inputs["load"]
    assert (source.topic, source.unit) == ("tele/a/SENSOR", "Wh")
    assert (source.time_field, source.availability_topic) == (None, None)


@pytest.mark.parametrize(
    ("topic", "topics"),
    [
        ("tele/a/b/SENSOR", ["tele/a/b/LWT", "tele/a/b/SENSOR"]),
        ("mine", ["mine"]),
        ("tele/+/SENSOR", ["tele/+/SENSOR"]),
    ],
)
def test_a_topic_shows_the_device_where_it_can(topic, topics):
    assert Intake(site(f'[inputs.feeder]\npreset = "tasmota"\ntopic = "{topic}"')).topics == topics


def test_a_preset_of_the_users_own_beside_the_config(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'title = "Mine"\n[readings.power]\ntopic = "mine/<device>"\nfield = "p"\nunit = "W"\n',
        encoding="utf-16",
    )
    config = SITE + '[inputs.load]\npreset = "mine.toml"\ndevice = 7'
    intake = Intake(parse_settings(config, tmp_path))
    intake.receive("mine/7", b'{"p": 250}', False, 0)
    assert intake.live(0)["load"].value == 0.25
    (tmp_path / "mine.toml").write_text('title = "Mine"')
    with pytest.raises(UserError, match=r"mine\.toml: readings"):
        parse_settings(config, tmp_path)


@pytest.mark.parametrize("name", preset_names())
def test_each_reading_of_each_preset_is_a_valid_input_for_each_of_its_roles(name):
    preset = builtin_preset(name)
    options = {"model": "m", "id": 1} if name == "rtl_433" else {}
    for reading in preset.readings:
        options |= {"area": "DK1"} if "<area>" in str(preset.keys(reading)) else {}
        used = {word: value for word, value in options.items() if f"<{word}>" in str(preset.keys(reading))}
        for role in preset.roles(reading):
            table = {"role": role, "preset": name, "reading": reading, "topic": "t", "options": used}
            assert Input.model_validate(table).reading == reading
