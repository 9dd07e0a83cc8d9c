"""Each example of what real equipment sends, read through its preset and nothing else."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from edgeagent.core.series import slot_start
from edgeagent.ingest.intake import Intake
from edgeagent.settings import Settings
from edgeagent.settings.presets import preset_names
from tests.support import ROOT, at

EXAMPLES = [
    json.loads(line) for line in Path(__file__).with_name("payloads.jsonl").read_text("utf-8").splitlines()
]
NO_ROLE = {"cloud_cover", "water_volume_total"}  # the agent has no use for these
GRID = {"grid_power": "grid", "grid_import_total": "grid.import", "grid_export_total": "grid.export"}
WEATHER = {
    "temperature": "temperature",
    "humidity": "humidity",
    "wind_speed": "wind",
    "irradiance": "irradiance",
}
FORECASTS = {quantity: f"{role}_forecast" for quantity, role in WEATHER.items()}

# For each source, or topic of a source: the "role" or "role.reading" that gives each quantity.
INPUTS = {
    "tasmota": {"load_power": "load.power", "load_energy_total": "load"},
    "tasmota_sml": GRID,
    "/emeter/1/power": {"grid_power_l2": "grid"},
    "/emeter/0/total": {"grid_import_total": "grid"},
    "/emeter/0/energy": {"grid_import_since_boot": "grid"},
    "/em:0": {"grid_power": "grid"},
    "/emdata:0": {"grid_import_total": "grid.import", "grid_export_total": "grid.export"},
    "shelly_gen2": {"load_power": "submeter", "load_energy_total": "submeter.switch_energy"},
    "/washer plug": {"load_power": "load", "load_energy_total": "load.energy"},
    "/north wall": {"temperature": "temperature", "humidity": "humidity"},
    "dsmr/json": GRID | {"gas_total": "gas"},
    "_returned": {"grid_export_power": "grid"},
    "esphome": {"flow_temperature": "store_temperature"},
    "ha_statestream": {"load_power": "load"},
    "wmbusmeters": {
        "heat_energy_total": "heat",
        "heat_power": "heat.power",
        "gas_total": "gas",
        "flow_temperature": "store_temperature",
        "return_temperature": "store_temperature.return_temperature",
    },
    "amsreader": GRID,
    "/Battery/Power": {"battery_power": "battery_power"},
    "/Battery/Soc": {"battery_soc": "battery_soc"},
    "/L2/Power": {"grid_power": "grid"},
    "/20/Ac/Power": {"pv_power": "pv"},
    "/0/power": {"pv_power": "pv"},
    "/0/yieldday": {"pv_energy_today": "pv"},
    "/battery/power": {"battery_power": "battery_power"},
    "/chargePower": {"ev_power": "submeter"},
    "/grid/power": {"grid_power": "grid"},
    "heishamon": {"heat_pump_power": "submeter"},
    "rtl_433": {quantity: role for quantity, role in WEATHER.items() if quantity != "irradiance"},
    "weewx": WEATHER,
    "ecowitt2mqtt": WEATHER,
    "open_meteo": FORECASTS,
    "met_no": {quantity: role for quantity, role in FORECASTS.items() if quantity != "irradiance"},
    "openweathermap": {quantity: role for quantity, role in FORECASTS.items() if quantity != "irradiance"},
    "forecast_solar": {"pv_energy": "pv_forecast"},
    "solcast": {"pv_power": "pv_forecast"},
    **{name: {"price": "import_price"} for name in ("tibber", "octopus_agile")},
    **{
        name: {"price": "spot_price"}
        for name in ("nordpool_ha", "awattar", "entsoe_ha", "energi_data_service", "pse_rce")
    },
}
NOT_IN_THE_MESSAGE = {
    "esphome": {"unit": "degC"},
    "ha_statestream": {"unit": "W"},
    "rtl_433": {"options": {"model": "Bresser-5in1", "id": 142}},
    "energi_data_service": {"options": {"area": "DK1"}},
}


def inputs_for(example):
    by_topic = (found for ending, found in INPUTS.items() if example["topic"].endswith(ending))
    inputs = next(by_topic, None) or INPUTS[example["source"]]
    wanted = {entry["quantity"] for entry in example["expect"]} - NO_ROLE
    return inputs | {"grid_import_power": "grid.import_power"} if "grid_import_power" in wanted else inputs


def take(example, choice, now):
    role, _, reading = choice.partition(".")
    table = {"role": role, "preset": example["source"], "topic": example["topic"]}
    table |= NOT_IN_THE_MESSAGE.get(example["source"], {}) | ({"reading": reading} if reading else {})
    site = {"name": "test", "timezone": "Europe/Berlin", "step_minutes": 5}
    intake = Intake(Settings.model_validate({"site": site, "inputs": {"it": table}}))
    intake.receive(example["topic"], example["payload"].encode(), False, now)
    return intake


def expected_slots(entries, quantity):
    """Five-minute means, worked out second by second."""
    if "time" in entries[0]:
        times, values = [at(entry["time"]) for entry in entries], [entry["value"] for entry in entries]
        starts = range(times[0], times[-1], 300)
        return {start: np.interp(start + 0.5 + np.arange(300), times, values).mean() for start in starts}
    seconds = {}
    for entry in entries:
        start, end = at(entry["start"]), at(entry["end"])
        for second in range(start, end):
            value = entry["value"] * 3600 / (end - start) if quantity == "pv_energy" else entry["value"]
            seconds.setdefault(slot_start(second, 300), []).append(value)
    return {start: np.mean(values) for start, values in seconds.items()}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["source"])
def test_stores_what_the_example_expects_and_nothing_else(example):
    stamps = [at(entry[key]) for entry in example["expect"] for key in ("time", "start") if key in entry]
    now = max(stamps, default=at("2026-06-15T12:00Z")) + 7
    inputs = inputs_for(example)
    assert {entry["quantity"] for entry in example["expect"]} - NO_ROLE <= set(inputs)
    for quantity, choice in inputs.items():
        entries = [entry for entry in example["expect"] if entry["quantity"] == quantity]
        intake = take(example, choice, now)
        channel = intake.channels["it"]
        if not entries and channel.source.offline_is_zero:
            assert intake.live(now)["it"].value == 0
        elif not entries:
            assert intake.status(now)["it"].state == "waiting"
            assert intake.drain(now + 60) == []
        elif channel.source.is_series:
            stored = {row.start: row.value for row in intake.drain(now) if not math.isnan(row.value)}
            assert stored == pytest.approx(expected_slots(entries, quantity))
        else:
            (entry,) = entries
            sign = -1 if "export" in quantity else 1  # export is negative grid power
            unit = channel.source.conversion
            assert unit.is_amount == (entry["unit"] in ("kWh", "m3"))
            if unit.is_amount:
                value = unit.convert(channel.track.total) * channel.source.scale
            else:
                value = intake.live(now)["it"].value
            assert value == pytest.approx(sign * entry["value"])
            assert channel.track.last_at == pytest.approx(
                at(entry["time"]) if "time" in entry and channel.source.time_field else now, abs=0.3
            )


@pytest.mark.parametrize(
    "example", [one for one in EXAMPLES if "Normal" in one["note"] or "neighbour" in one["note"]]
)
def test_ordinary_traffic_is_not_counted_as_rejected(example):
    for choice in inputs_for(example).values():
        assert take(example, choice, at("2026-01-15T12:00Z")).status(0)["it"].rejected == 0


def test_every_preset_has_an_example_here():
    """Or in the tests of fetching, of the batteries' bridges, or of room sensors."""
    files = (
        "daemon/test_sources.py",
        "tools/setup/test_battery_bridges.py",
        "tools/setup/test_room_sensors.py",
    )
    elsewhere = "".join((ROOT / "tests" / file).read_text("utf-8") for file in files)
    others = set(preset_names()) - {example["source"] for example in EXAMPLES}
    assert [name for name in others if f'"{name}"' not in elsewhere] == []
