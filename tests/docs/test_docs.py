"""The references and every example are current."""

import os
import re
import shlex
import subprocess
import sys

import click
import pytest

from edgeagent.assets import KINDS
from edgeagent.cli import cli
from edgeagent.config import parse_settings
from tests.docs.pages import DOCS, code_blocks
from tests.docs.references import MARK, PAGES, TOPICS, schema_text
from tests.support import ROOT, SITE

ALL_PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=f"{page.name}-{n}")
        for page in ALL_PAGES
        for n, text in enumerate(code_blocks(page.read_text(), language))
    ]


def assert_current(path, text):
    if os.environ.get("UPDATE_DOCS"):
        path.write_text(text)
    assert path.read_text() == text, "run `make docs`"


@pytest.mark.parametrize("name", PAGES)
def test_a_reference_is_current(name):
    assert_current(DOCS / name, (DOCS / name).read_text().partition(MARK)[0] + MARK + PAGES[name]())


@pytest.mark.parametrize("name", TOPICS)
def test_a_schema_is_current(name):
    assert_current(DOCS / "schemas" / f"{name}.json", schema_text(name))


def test_every_config_key_is_explained():
    assert not re.findall(r"^\| `\w+` .*\|  \|$", PAGES["config.md"](), re.M)


@pytest.mark.parametrize("text", blocks("toml"))
def test_a_config_in_the_docs_loads(text):
    """Examples are parts of a config. A preset file starts with a comment that names it."""
    if re.match(r"\[\w+\.\w+\.output\]", text):
        pytest.skip("an addition to a site, which test_guides.py covers")
    if re.match(r"# \S+\.toml", text):
        pytest.skip("a preset, which the tests of presets cover")
    given = text.partition("[site]")[2].partition("\n[")[0]
    usual = [*SITE.splitlines()[1:], "latitude = 52", "longitude = 5"]
    missing = [line for line in usual if not re.search(rf"^{line.split()[0]} =", given, re.M)]
    text = text if "[site]" in text else "[site]\n" + text
    assert parse_settings(text.replace("[site]", "\n".join(["[site]", *missing]), 1)).site.name


@pytest.mark.parametrize("text", blocks("python"))
@pytest.mark.slow
def test_a_python_example_prints_what_it_says(text):
    if text.startswith("# controller.py"):
        pytest.skip("it runs for ever, and test_guides.py covers it")
    done = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == re.findall(r"^# (.*)", text, re.M)


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_commands_and_flags_in_the_docs_exist(page):
    text = page.read_text().partition(MARK)[0].replace("\\\n", " ")
    for name, rest in re.findall(r"(?:^|`|\$ |bin/|sudo )edgeagent ([a-z]+)([^`|#>&\n]*)", text, re.M):
        command = cli.get_command(None, name)
        assert command, f"edgeagent {name}"
        flags = {flag for option in command.get_params(click.Context(command)) for flag in option.opts}
        assert {
            word.partition("=")[0] for word in shlex.split(rest) if re.match("--?[a-z]", word)
        } <= flags, name + rest


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def leads_somewhere(target, heading):
        path = page.parent / target if target else page
        return path.exists() and (not heading or heading in anchors(path))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not leads_somewhere(*link)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [
        page.name for page in ALL_PAGES[1:] if f"(docs/{page.name})" not in ALL_PAGES[0].read_text()
    ] == []


def test_the_reference_has_the_command_of_every_kind_of_asset():
    assert {kind.show.message_type for kind in KINDS} <= {model for *_, model in TOPICS.values()}
