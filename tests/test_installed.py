"""What differs where edgeagent is installed as a service. `make boot` tries the installer itself."""

import os
import subprocess

import pytest
from click.testing import CliRunner

from edgeagent.cli import cli
from edgeagent.config import load_settings
from edgeagent.settings import installed
from edgeagent.settings.config_warnings import config_warnings
from tests.support import ROOT, SITE, edgeagent


@pytest.fixture
def config(tmp_path, monkeypatch):
    """The service's config, in folders that stand in for /etc and /var/lib."""
    (tmp_path / "etc").mkdir()
    monkeypatch.setattr(installed, "CONFIG", tmp_path / "etc/site.toml")
    monkeypatch.setattr(installed, "STATE_FOLDER", tmp_path / "state")
    installed.CONFIG.write_text(SITE)
    return installed.CONFIG


def test_the_script_the_unit_and_the_program_name_the_same_places():
    script, unit = (ROOT / "install.sh").read_text(), (ROOT / "systemd/edgeagent.service").read_text()
    assert f"\nCONFIG={installed.CONFIG}\nSTATE={installed.STATE_FOLDER}\n" in script
    assert f"run -c {installed.CONFIG}\n" in unit
    assert f"\nStateDirectory={installed.STATE_FOLDER.relative_to('/var/lib')}\n" in unit


def test_the_script_refuses_arguments_before_it_does_anything():
    done = subprocess.run([ROOT / "install.sh", "--dry-run"], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:6]) == (2, "Usage:")


def test_the_history_is_where_the_service_may_write(config, tmp_path):
    assert load_settings(config).history.path == tmp_path / "state/history.db"
    assert config_warnings(load_settings(config)) == []


def test_a_history_that_is_beside_the_config_stays_in_use_with_a_warning(config):
    config.with_name("history.db").touch()
    assert load_settings(config).history.path == config.with_name("history.db")
    assert "service cannot write" in config_warnings(load_settings(config))[0]


def test_any_other_config_keeps_its_history_beside_it(config, tmp_path):
    (tmp_path / "other.toml").write_text(SITE)
    assert load_settings(tmp_path / "other.toml").history.path == tmp_path / "history.db"


def test_commands_take_the_services_config_if_there_is_one(config):
    assert "test, Europe/Amsterdam" in CliRunner().invoke(cli, ["check"]).output
    config.unlink()
    assert "Missing option '-c'" in CliRunner().invoke(cli, ["check"]).output


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_history_that_root_makes_belongs_to_the_owner_of_its_folder(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "past.csv").write_text("time,load_kw\n2026-11-02T00:00Z,1\n2026-11-02T00:15Z,2\n")
    os.chown(tmp_path, 4321, 4322)
    edgeagent("import", "-c", tmp_path / "site.toml", "--input", "load", tmp_path / "past.csv")
    assert {(file.stat().st_uid, file.stat().st_gid) for file in tmp_path.glob("history.db*")} == {
        (4321, 4322)
    }
