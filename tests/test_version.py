"""The version and the commit: in a checkout, in a wheel, and where the build knows none."""

import subprocess

import pytest
from click.testing import CliRunner

from edgeagent.cli import cli
from edgeagent.core import version
from edgeagent.core.version import STAMP, VERSION, commit_of


def git(folder, *arguments):
    command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", *arguments]
    return subprocess.check_output(command, cwd=folder, text=True).strip()


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "edgeagent").mkdir()
    (tmp_path / "edgeagent/a.py").write_text("one")
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "One"]):
        git(tmp_path, *arguments)
    return tmp_path


def test_a_checkout_names_its_commit_and_says_when_it_was_edited(checkout):
    head = git(checkout, "rev-parse", "HEAD")[:7]
    (checkout / "site.toml").write_text("a user's own file is no edit")
    assert commit_of(checkout) == head
    (checkout / "edgeagent/a.py").write_text("two")
    assert commit_of(checkout) == f"{head}-dirty"


def test_an_environment_inside_a_checkout_does_not_take_its_commit(checkout):
    (packages := checkout / ".venv/site-packages").mkdir(parents=True)
    assert commit_of(packages) is None
    (packages / STAMP).parent.mkdir()
    (packages / STAMP).write_text("1a2b3c4")
    assert commit_of(packages) == "1a2b3c4"


def test_without_the_git_program_the_commit_is_unknown(checkout, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert commit_of(checkout) is None


@pytest.mark.parametrize(("commit", "after"), [("1a2b3c4", " (1a2b3c4)"), (None, "")])
def test_the_flag_prints_the_version_and_any_commit(monkeypatch, commit, after):
    monkeypatch.setattr(version, "commit", lambda: commit)
    assert CliRunner().invoke(cli, ["--version"]).output == f"edgeagent {VERSION}{after}\n"
