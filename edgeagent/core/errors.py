"""Errors that the user must fix, and warnings that do not stop the agent."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class UserError(Exception):
    """A wrong call, config or file. Commands print the message alone and exit with 2."""


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable for programs; `message` says what is wrong and what to do."""

    code: str
    subject: str
    message: str


def sudo_hint(error: BaseException) -> str:
    """Advice to add to the message of an error, if it is a lack of permission."""
    return ". Try sudo" if isinstance(error, PermissionError) else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean "x"?' for the nearest known word, or nothing if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[nearest[0]]}"?' if nearest else ""
