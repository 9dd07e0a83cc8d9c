"""The meaning of headers and labels, from the word lists in words.toml."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

FLOWS = ("reactive", "internal", "export", "import", "production", "consumption")
_LONGEST_LABEL = 300


@cache
def _lists() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))


@cache
def _pattern(meaning: str) -> re.Pattern[str]:
    words = (word.replace("*", r"\w*").replace("_", " ") for word in _lists()[meaning].split())
    return re.compile(rf"\b(?:{'|'.join(words)})\b")


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Lower-case words without accents or punctuation: "ZählerStand_kWh" gives "zahler stand kwh"."""
    text = re.sub(r"\bA([+-])(?!\w)", lambda m: "aplus" if m[1] == "+" else "aminus", text[:_LONGEST_LABEL])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]{1,40}", "".join(letters).casefold()))


def says(text: str, *meanings: str) -> bool:
    return any(_pattern(meaning).search(folded(text)) for meaning in meanings)


def without(text: str, *meanings: str) -> list[str]:
    """The words that remain when those with these meanings are taken out."""
    rest = folded(text)
    for meaning in meanings:
        rest = _pattern(meaning).sub("", rest)
    return rest.split()


def flow_of(text: str) -> str | None:
    return next((flow for flow in FLOWS if says(text, flow)), None)


@lru_cache(maxsize=256)
def month_of(name: str) -> int | None:
    """The number of the month that a name or its abbreviation stands for."""
    found = [
        (len(start), number)
        for number, starts in enumerate(_lists()["months"], 1)
        for start in starts.split()
        if folded(name).startswith(start)
    ]
    return max(found)[1] if found else None
