"""The sites in config/ are the ones that `init` writes and the wheel carries."""

import tomllib

from edgeagent.settings.examples import EXAMPLES
from tests.support import ROOT, edgeagent


def test_every_site_is_offered_by_init_and_packed_into_the_wheel():
    names = {path.stem for path in (ROOT / "config").glob("*.toml")}
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    packed = build["targets"]["wheel"]["force-include"]
    assert names == set(EXAMPLES)
    for name in names:
        assert packed[f"config/{name}.toml"] == f"edgeagent/settings/example_configs/{name}.toml"


def test_init_logs_in_only_with_a_password_file_beside_the_config(tmp_path):
    def mqtt_of(name):
        edgeagent("init", "heat-pump", "-c", tmp_path / name)
        assert edgeagent("check", "-c", tmp_path / name).stderr == ""
        return tomllib.loads((tmp_path / name).read_text())["mqtt"]

    broker = {"host": "127.0.0.1", "port": 1883}
    assert mqtt_of("open.toml") == broker
    (tmp_path / "mqtt-password").write_text("secret\n")
    assert mqtt_of("closed.toml") == broker | {"username": "edgeagent", "password_file": "mqtt-password"}
