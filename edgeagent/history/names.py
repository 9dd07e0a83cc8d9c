"""Finds what is stored under an input's earlier names. Nothing in the database is renamed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from edgeagent.core.records import PREFIXES_OF_INPUTS
from edgeagent.settings import Settings


@dataclass(frozen=True)
class EarlierNames:
    renames: Sequence[tuple[str, str]] = ()  # a present name, and an earlier one

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls([(name, old) for name, source in settings.inputs.items() for old in source.earlier_names])

    def all_of(self, name: str) -> list[str]:
        """The name of a series or a document, and then the names that it has had."""
        return [name, *(found for new, old in self.renames if (found := _replaced(name, new, old)))]

    def now_called(self, stored: str) -> str:
        return next((found for new, old in self.renames if (found := _replaced(stored, old, new))), stored)

    def present(self, stored: Iterable[str]) -> list[str]:
        return sorted(set(map(self.now_called, stored)))


def _replaced(name: str, owner: str, other: str) -> str | None:
    """The name with another input in the owner's place, or None if it is not the owner's."""
    for prefix in ("", *PREFIXES_OF_INPUTS):
        rest = name.removeprefix(prefix + owner)
        if rest != name and rest[:1] in ("", "/", ":"):
            return prefix + other + rest
    return None
