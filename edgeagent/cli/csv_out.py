"""CSV that is safe to open in a spreadsheet."""

import csv
import math
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from numbers import Integral, Real
from pathlib import Path

from edgeagent.core.errors import UserError

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path | None, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write to a file, or to standard output without one. Pass numbers as numbers, not as text."""
    try:
        target = path.open("w", encoding="utf-8", newline="") if path else nullcontext(sys.stdout)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    with target as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    """The cell's text.

    Missing is empty, a fraction has three to six decimals, and text cannot start a formula.
    """
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        if not math.isfinite(value):
            return ""
        text = f"{round(float(value), 6) + 0.0:.6f}"  # adding 0.0 turns -0.0 into 0.0
        return text[:-3] + text[-3:].rstrip("0")
    # A spreadsheet set to another separator splits there, so each part must be harmless too.
    text = " ".join(str(value).replace("\t", " ").splitlines())
    parts = text.split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)
