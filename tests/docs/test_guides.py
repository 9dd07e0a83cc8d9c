"""The manual's sites and recipes do what their pages say, with the pages' own configs and commands."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from edgeagent.api import parse_settings, plan
from edgeagent.settings.examples import EXAMPLES, example_text
from edgeagent.tools.demo.broker import free_port
from tests.docs.pages import DOCS, code_blocks, section, site_config
from tests.support import COMMAND, edgeagent, needs_mosquitto

needs_clients = pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="no Mosquitto clients")


def write_site(folder, config):
    (folder / "mqtt-password").write_text("secret\n")
    (folder / "site.toml").write_text(config)
    return folder / "site.toml"


def run_commands(page, heading, folder, port=0):
    """The first commands under a heading, pointed at the test's own broker and config."""
    stand_ins = (
        f'mosquitto_pub() {{ command mosquitto_pub -h 127.0.0.1 -p {port} -q 1 "$@"; }}\n'
        f'sudo() {{ shift; {COMMAND} "$@" -c site.toml; }}\n'
    )
    script = stand_ins + code_blocks(section(page, heading), "sh")[0]
    done = subprocess.run(["bash", "-ec", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def running(page, folder, broker):
    """The site's daemon, after the readings of its page. Yields a listener."""
    config = site_config(page).replace("port = 8421", f"port = {free_port()}")
    # Feeds from the internet get an address on loopback at which nothing answers.
    nowhere = f'url = "http://127.0.0.1:{free_port()}/"'
    config = re.sub(r'(?m)^preset = "(open_meteo|energy_charts)".*', rf"\g<0>\n{nowhere}", config)
    path = write_site(folder, config.replace("port = 1883", f"port = {broker.port}"))
    bus = broker.listen()
    with subprocess.Popen([COMMAND, "run", "-c", path], stderr=subprocess.DEVNULL) as daemon:
        try:
            bus.expect("/status", lambda status: status == "online")
            run_commands(page, "Try it", folder, broker.port)
            yield bus
        finally:
            daemon.terminate()


def codes(message):
    return {warning["code"] for warning in message["warnings"]}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_site_and_what_its_page_adds_would_start_without_a_warning(name, tmp_path):
    blocks = [example_text(name), *code_blocks((DOCS / f"{name}.md").read_text(), "toml")]
    place = "" if "\nlatitude" in blocks[0] else "\nlatitude = 52\nlongitude = 5"
    with_place = "\n".join(blocks).replace("[site]", f"[site]{place}")
    for config in (blocks[0], with_place):
        assert edgeagent("check", "-c", write_site(tmp_path, config)).stderr == ""


@needs_mosquitto
@needs_clients
def test_the_home_and_the_recipes_that_send_it_messages(tmp_path, broker):
    with running("home.md", tmp_path, broker) as bus:
        schedule = bus.expect("schedule", lambda plan: plan["batteries"] and plan["loads"]["car"]["runs"])
        assert codes(schedule) - {"job_missed"} == {
            "no_history",
            "prices_estimated",
        }  # missed just before 07:00
        bus.expect("battery/home/command", lambda command: not command["released"])
        for heading in (
            "A grid operator's dimming signal",
            "A limit that is announced",
            "Take over a device for a while",
            "Go on holiday",
            "Charge the car for a trip",
        ):
            bus.forget()
            run_commands("recipes.md", heading, tmp_path, broker.port)
            answer = bus.expect("/response")
            assert answer["accepted"], answer
        bus.expect(
            "health", lambda health: 4.2 in [each.get("controlled_limit_kw") for each in health["overrides"]]
        )


@needs_mosquitto
@needs_clients
def test_the_heat_pump_plans_cheap_runs_and_heats_a_cold_tank_at_once(tmp_path, broker):
    with running("heat-pump.md", tmp_path, broker) as bus:
        schedule = bus.expect("schedule", lambda plan: plan["heat_stores"])
        pairs = list(
            zip(schedule["heat_stores"]["hot_water"]["power_kw"], schedule["import_price"], strict=True)
        )
        assert sum(kw for kw, price in pairs if price == 0.13) > 0.7 * sum(kw for kw, _ in pairs) > 0
        bus.expect("room/house/command", lambda command: command["reason"].startswith("Learning"))
        bus.forget()
        bus.send("house/tank/temperature", "42")
        bus.expect("hot_water/command", lambda command: command["mode"] == "on")


@needs_mosquitto
@needs_clients
def test_the_substation_plans_heat_and_invents_no_electricity(tmp_path, broker):
    with running("substation.md", tmp_path, broker) as bus:
        schedule = bus.expect("schedule", lambda plan: plan["heat_stores"])
        assert set(schedule["heat_stores"]["buffer"]["price"]) == {0.07, 0.11}
        assert set(schedule["grid_kw"]) == {0}
        bus.expect("buffer/command", lambda command: command["mode"] != "release")
        health = bus.expect(
            "health", lambda health: {each["state"] for each in health["inputs"].values()} == {"ok"}
        )
        assert "base_load" not in str(health) and not bus.on("forecast/base_load")
    table = edgeagent("plan", "-c", tmp_path / "site.toml").stdout
    assert table.splitlines()[1].split() == ["from", "buffer", "price", "buffer", "kW", "degC"]


@needs_mosquitto
@needs_clients
def test_the_substation_with_no_tank_begins_to_learn_its_building(tmp_path, broker):
    with running("substation-no-tank.md", tmp_path, broker) as bus:
        command = bus.expect("room/building/command", lambda sent: sent["reason"].startswith("Learning"))
        assert (command["mode"], command["setpoint_c"]) == ("release", 21)


@needs_mosquitto
@needs_clients
def test_the_transformer_s_battery_takes_an_overload(tmp_path, broker):
    with running("transformer.md", tmp_path, broker) as bus:
        bus.expect("store/command", lambda command: not command["released"] and command["setpoint_kw"] <= -40)


@pytest.mark.slow
def test_the_gas_site_nominates_a_steady_demand(tmp_path):
    write_site(tmp_path, site_config("gas.md"))
    header = code_blocks(section("gas.md", "Try it"), "csv")[0].splitlines()[0]
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = [f"{(hour - timedelta(hours=n)).isoformat()},{40 + n % 2},{3 + n % 3}" for n in range(500, 0, -1)]
    (tmp_path / "past.csv").write_text("\n".join([header, *rows]))
    printed = run_commands("gas.md", "Try it", tmp_path)
    hours = int(re.search(r"(\d+) hours, forecast by auto", printed)[1])
    assert float(re.search(r"^total +([\d.]+)", printed, re.M)[1]) == approx(40.5 * hours, rel=0.02)
    assert "Accepted and kept" in run_commands("gas.md", "Each day", tmp_path)
    assert len((tmp_path / "nomination.csv").read_text().splitlines()) == hours + 1


@needs_mosquitto
def test_the_controller_follows_commands_and_lets_go_when_the_lease_ends(broker):
    [code] = code_blocks(section("recipes.md", "A controller of your own"), "python")
    assert len(code.splitlines()) <= 30
    topic, bus = "edgeagent/home/battery/home/command", broker.listen()
    bus.send(topic, {"released": False, "setpoint_kw": -1.5, "valid_for_seconds": 2}, retain=True)
    code = code.replace("1883", str(broker.port)).replace("sleep(1)", "sleep(0.05)")
    with subprocess.Popen(
        ["timeout", "60", sys.executable, "-c", code], stdout=subprocess.PIPE, text=True
    ) as script:
        try:
            assert "-1.5 kW\n" in script.stdout
            assert "own control\n" in script.stdout
        finally:
            script.terminate()


def plan_recipe(heading, columns, soc_pct):
    settings = parse_settings(
        '[site]\nname = "home"\ntimezone = "UTC"\nstep_minutes = 60\n'
        "[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
        + code_blocks(section("recipes.md", heading), "toml")[0]
    )
    return plan(settings, columns, start=datetime(2026, 6, 1, 10, tzinfo=UTC), soc_pct=soc_pct)


def test_net_metering_leaves_the_battery_idle():
    schedule = plan_recipe("Net metering", {"load_kw": [1, 1, 1, 1], "pv_kw": [3, 3, 0, 0]}, soc_pct=10)
    assert schedule.batteries["home"].power_kw == [0, 0, 0, 0]
    assert schedule.cost == approx(-0.6)


def test_a_feed_in_limit_stores_the_sun_above_it():
    columns = {
        "load_kw": [0, 0, 5],
        "pv_kw": [7.8, 7.8, 0],
        "import_price": [0.3] * 3,
        "export_price": [0.29] * 3,
    }
    schedule = plan_recipe("A feed-in limit", columns, soc_pct=10)
    assert schedule.batteries["home"].power_kw[:2] == approx([3, 3])
    assert schedule.grid_kw[:2] == approx([-4.8, -4.8])


@pytest.mark.slow
def test_simulating_the_substation_shows_its_heat_peak_and_the_charge_on_it(tmp_path):
    """The building takes a steady 60 kW. Three of January's 31 days are simulated, at 3.5 for a kW."""
    path, start = write_site(tmp_path, site_config("substation.md")), datetime(2026, 1, 1, tzinfo=UTC)
    rows = [f"{(start + timedelta(hours=n)).isoformat()},{60 + n % 2 / 10},2" for n in range(19 * 24)]
    (tmp_path / "past.csv").write_text("\n".join(["time,heat_kw,temperature_c", *rows]))
    days = "--from", "2026-01-15", "--to", "2026-01-17", "--html", tmp_path / "report.html"
    printed = edgeagent("simulate", "-c", path, "--data", tmp_path / "past.csv", *days).stdout
    assert "peak heat kW  heat peak charge" in printed and "peak import" not in printed
    peak_kw, charge = map(float, re.search(r"^edgeagent .*", printed, re.M)[0].split()[3:5])
    assert 56 <= peak_kw <= 70  # the buffer holds 291 kWh, which is 4 kW over these days
    assert charge == approx(peak_kw * 3.5 * 3 / 31, abs=0.05)
    assert "Highest draw from the heat network" in (tmp_path / "report.html").read_text()


def test_the_emulated_trial_finds_its_commands_in_the_manual():
    from emulation import boot

    assert "./install.sh" in boot.INSTALL
    assert "systemctl reload" in boot.RELOAD
