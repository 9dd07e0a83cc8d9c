"""The user's settings for reading a file whose format cannot be detected."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Hints:
    """Each field is a command-line flag, and overrides what the reader would work out."""

    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    counter: bool | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    file_timezone: str | None = None
    time_column: str | None = None
    rows: tuple[str, ...] = ()
    sheet: str | None = None
    factor: float | None = None  # the size of `import --scale`


NO_HINTS = Hints()
