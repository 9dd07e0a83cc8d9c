"""Decodes text files in the encodings that editors and spreadsheets save."""

from pathlib import Path

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode(raw: bytes) -> tuple[str, str]:
    """The text and its encoding. Raises UnicodeError for bytes that fit none."""
    from charset_normalizer import from_bytes

    if (best := from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1).best()) is None:
        raise UnicodeError("it is in no known encoding")
    return str(best), best.encoding.replace("_", "-")


def read_text(path: Path, max_kib: int) -> str:
    """Raises OSError, or ValueError for a file that is too large or no text."""
    with path.open("rb") as file:
        if len(raw := file.read((max_kib << 10) + 1)) > max_kib << 10:
            raise ValueError(f"larger than {max_kib} KiB")
    return decode(raw)[0]
