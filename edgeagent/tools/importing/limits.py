"""Size limits for a data file. Two years of one reading a minute fit with room to spare."""

from edgeagent.core.errors import UserError

MAX_BYTES = 100 << 20  # also of a workbook once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 2000
MAX_SLOTS = 4_000_000


def too_large(what: str) -> UserError:
    return UserError(f"too large: {what}. Split it into shorter periods, and import them one by one")


def check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise too_large(f"{what} more than {MAX_BYTES >> 20} MiB")
