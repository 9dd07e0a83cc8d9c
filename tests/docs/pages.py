"""Reads the manual's examples, for the tests and the emulated trials that run them."""

import re
from pathlib import Path

from edgeagent.settings.examples import example_text, with_login

DOCS = Path(__file__).parents[2] / "docs"


def code_blocks(text, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.S | re.M)


def section(page, heading):
    """The text under a heading of the second level."""
    return (DOCS / page).read_text().split(f"\n## {heading}\n")[1].partition("\n## ")[0]


def site_config(page):
    """A site's complete config. Prices come by MQTT, as its page describes, so that nothing is fetched."""
    config = with_login(example_text(page.removesuffix(".md")))
    return re.sub(r'preset = "energy_charts"\noptions = .*', 'topic = "prices/spot"', config)
