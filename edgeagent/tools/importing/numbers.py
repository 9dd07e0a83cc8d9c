"""Parses the number in one cell, with a decimal point or a decimal comma."""

import math
import re

from edgeagent.core.units import find_unit

_MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "/", "\\n"),
    *("nan", "na", "n/a", "n.a.", "#n/a", "#nv", "#n/b", "k.a.", "n/e"),
    *("null", "none", "nil", "undefined", "unavailable", "unknown", "missing", "no data"),
}
_GROUPING = r"[ '\u2019\u00a0\u2009\u202f]"
_NUMBER = re.compile(
    rf"([-+]?[.,]?\d(?:[\d.,]|{_GROUPING}(?=\d{{3}}))*(?:[eE][-+]?\d{{1,3}})?)(-?)\s?(\D.*)?"
)
_FORMS = {
    "point": re.compile(
        r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?(?:[eE].*)?"
    ),
    "comma": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE].*)?"),
}
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + ord(wide): wide for wide in "0123456789.,+-"}
_CURRENCY = re.compile(r"^([-+]?) ?[$€£] ?(?=[-+]?[.,]?\d)|(?<=\d)\s?[$€£]$")
_LONGEST = 50
# Appended to a workbook's numeric cells: their point is a decimal mark, whatever its text cells use.
EXACT = "e0"


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_money(text: str) -> bool:
    """Whether it is a figure with a currency's sign, such as $0.11."""
    return bool(_CURRENCY.search(text))


def split(text: str) -> tuple[str, str] | None:
    """The figure and the unit written after it, if the text is a number."""
    if len(text) > _LONGEST:
        return None
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    match = _NUMBER.fullmatch(_CURRENCY.sub(r"\1", text))
    if not match or (match[3] and not find_unit(match[3])):
        return None
    figure = match[2] + re.sub(_GROUPING, "", match[1])
    return (figure, match[3] or "") if any(form.fullmatch(figure) for form in _FORMS.values()) else None


def value_of(figure: str, decimal: str) -> float | None:
    """The figure read with a decimal "point" or "comma". None if it cannot be."""
    if figure.endswith(EXACT) and _FORMS["point"].fullmatch(figure):
        decimal = "point"
    if not _FORMS[decimal].fullmatch(figure):
        return None
    plain = figure.replace(",", "") if decimal == "point" else figure.replace(".", "").replace(",", ".")
    return number if math.isfinite(number := float(plain)) else None


def decimal_mark_of(figure: str) -> str | None:
    """The decimal mark that the figure shows.

    It is "point" or "comma" if only that reading is valid, "either" if both are and they differ, as for
    1.234, and None if the mark makes no difference.
    """
    point, comma = value_of(figure, "point"), value_of(figure, "comma")
    if point == comma:
        return None
    return "comma" if point is None else "point" if comma is None else "either"
