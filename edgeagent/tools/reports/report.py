"""The `--html` report: one self-contained page with a headline, charts and all that the command printed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from edgeagent.core.errors import Notice
from edgeagent.core.version import VERSION
from edgeagent.display.charts import Figure


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    headline: dict[str, str]
    figures: dict[str, Figure]  # by heading
    warnings: Sequence[Notice] = ()
    notes: Sequence[str] = ()

    def page(self, printed: str) -> str:
        from edgeagent.web import html

        zones = {figure.calendar.timezone for figure in self.figures.values() if figure.calendar}
        shown = list(blocks(printed))
        return "".join(html.render("report.html", report=self, blocks=shown, zones=zones, version=VERSION))


def blocks(printed: str) -> Iterator[str | list[list[str]]]:
    """The printed text as paragraphs, and tables as rows of cells.

    A table is a run of lines with the same length and the same number of cells, two spaces or more apart.
    Reusing the text keeps a report from ever disagreeing with it.
    """
    for paragraph in printed.strip("\n").split("\n\n"):
        text: list[str] = []
        for _, run in groupby(paragraph.splitlines(), lambda line: (len(line), len(_cells(line)))):
            lines = list(run)
            if len(lines) > 1 and all(len(_cells(line.strip())) > 1 for line in lines[1:]):
                yield from ["\n".join(text)] if text else []
                yield [_cells(line) for line in lines]
                text = []
            else:
                text += lines
        yield from ["\n".join(text)] if text else []


def _cells(line: str) -> list[str]:
    return re.split(" {2,}", line)
