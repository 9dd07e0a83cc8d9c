"""Every flag and config key that a message advises exists, and for the command that gives the message."""

import ast
import re
from functools import cache

import click
import pytest

from edgeagent.cli import cli
from edgeagent.config import SiteConfig, table_in
from tests.support import ROOT

SOURCE = ROOT / "edgeagent"
FLAGS = {
    name: {
        flag
        for option in cli.get_command(None, name).get_params(click.Context(cli))
        for flag in (*option.opts, *option.secondary_opts)
    }
    for name in cli.list_commands(None)
}
ONLY_FOR_IMPORT = {"input_series.py", "history_import.py", "history_export.py"}


@cache
def texts(path):
    """Its strings, but for docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = (node for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return [node.value for node in strings if node not in docstrings]


def advised(paths):
    """Flags, less those that stand after the name of their own command."""
    found = set()
    for text in (text for path in paths for text in texts(path)):
        for name, rest in re.findall(rf"\b({'|'.join(FLAGS)})((?: -c \S+)? --[a-z-]+)", text):
            if rest.split()[-1] in FLAGS[name]:
                text = text.replace(name + rest, "")
        found.update(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text))
    return found


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_advises_only_its_own_flags(name):
    [own] = SOURCE.glob(f"cli/commands/{name}{'_' * (name == 'import')}.py")
    assert advised([own]) - FLAGS[name] == set()


@pytest.mark.parametrize("name", ["import", "simulate", "plan", "backtest", "nominate", "inspect", "outlook"])
def test_a_command_that_reads_files_has_all_that_the_reader_advises(name):
    paths = [
        p for p in SOURCE.glob("tools/importing/*.py") if name == "import" or p.name not in ONLY_FOR_IMPORT
    ]
    assert advised(paths) - FLAGS[name] == set()


@pytest.mark.parametrize(("folder", "name"), [("simulate", "simulate"), ("backtest", "backtest")])
def test_a_tool_advises_only_its_command_s_flags(folder, name):
    assert advised(SOURCE.glob(f"tools/{folder}/*.py")) - FLAGS[name] == set()


@pytest.mark.slow
def test_no_message_advises_a_flag_that_no_command_has():
    paths = set(SOURCE.rglob("*.py")) - {SOURCE / "core/version.py"}  # its flags are git's
    assert advised(paths) - {"--version"}.union(*FLAGS.values()) == set()


def test_no_message_advises_a_key_that_its_table_lacks():
    unknown = set()
    for table in ("site", "mqtt", "history", "web", "grid", "tariff", "home_assistant"):
        model = table_in(SiteConfig.model_fields[table].annotation)
        keys = {field.alias or key for key, field in model.model_fields.items()}
        for text in (text for path in SOURCE.rglob("*.py") for text in texts(path) if " " in text):
            named = re.findall(rf"(?<![\w./]){table}\.([a-z_]+)", text)
            unknown |= {f"{table}.{key}" for key in named if key not in keys and key not in ("toml", "db")}
    assert unknown == set()
