"""`init`, `discover` and `check`, as the installed command on a real broker."""

import pytest

from edgeagent.settings.examples import example_text
from edgeagent.tools.demo.broker import free_port
from tests.support import SITE, Broker, edgeagent, needs_mosquitto


@pytest.mark.parametrize("kind", ["home", "heat-pump", "substation", "transformer", "gas"])
def test_init_writes_a_config_that_check_accepts_and_never_replaces_one(kind, tmp_path):
    edgeagent("init", kind, cwd=tmp_path)
    assert (tmp_path / f"{kind}.toml").read_text() == example_text(kind)
    checked = edgeagent("check", "-c", f"{kind}.toml", cwd=tmp_path)
    assert "The config is valid." in checked.stdout and not checked.stderr
    assert "exists already" in edgeagent("init", kind, cwd=tmp_path, expect=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == [f"{kind}.toml"]


def test_check_says_that_pv_is_planned_for_without_a_weather_feed(tmp_path):
    tables = example_text("home").split("\n\n")
    without = [table for table in tables if not table.startswith("[inputs.irradiance_forecast]")]
    (tmp_path / "home.toml").write_text("\n\n".join(without))
    said = edgeagent("check", "-c", "home.toml", cwd=tmp_path).stderr
    assert "inputs.irradiance_forecast: is not set" in said and "open_meteo" in said


def test_check_refuses_what_run_would(tmp_path):
    (tmp_path / "site.toml").write_text(SITE + "[loads.boiler]\npower_kw = 2\nduration_minutes = 60")
    assert "price" in edgeagent("check", "-c", tmp_path / "site.toml", expect=2).stderr


def test_what_discover_prints_can_be_pasted_and_check_live_shows_it(broker, tmp_path):
    device = broker.listen("R/c0ffee/keepalive")

    def wake(client, _data, _message):  # a Victron system is silent until it gets a keepalive
        client.publish("N/c0ffee/system/0/Dc/Battery/Soc", '{"value": 63.5}')
        client.publish("N/c0ffee/system/0/Dc/Pv/Power", '{"value": -2400}')

    device.client.on_message = wake
    device.send("N/c0ffee/system/0/Serial", {"value": "c0ffee"}, retain=True)
    device.send("evcc/site/grid/power", "350", retain=True)
    config = tmp_path / "site.toml"
    config.write_text(f"{SITE}[mqtt]\nport = {broker.port}\n")
    found = edgeagent("discover", "-c", config, "--seconds", 2).stdout
    config.write_text(config.read_text() + found + '[inputs.heat]\ntopic = "typo"\nunit = "kW"\n')
    lines = [
        " ".join(line.split())
        for line in edgeagent("check", "--live", "--seconds", 2, "-c", config).stdout.splitlines()
    ]
    for start in (
        "battery_soc ok 63.5 %",
        "grid waiting 0.35 kW - retained",
        "pv: It is negative",
        "grid: Only a retained value",
        "heat: Nothing came on typo",
        "The home's own use (grid + pv",
        "Not proved: the sign, unit and place of ",
    ):
        assert any(line.startswith(start) for line in lines), (start, lines)
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_a_broker_that_is_not_there_is_one_clear_line():
    port = free_port()
    assert (
        f"cannot reach the broker at 127.0.0.1:{port}"
        in edgeagent("discover", "--port", port, expect=1).stderr
    )


@needs_mosquitto
def test_a_refused_login_is_one_clear_line():
    with Broker("allow_anonymous false") as broker:
        assert "refused the login" in edgeagent("discover", "--port", broker.port, expect=2).stderr
