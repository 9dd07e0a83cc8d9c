"""Decodes text files in the encodings that editors and spreadsheets save."""

import codecs

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the surrogates that "surrogateescape" makes of invalid bytes, to those bytes' Windows-1252 characters.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def decode(raw: bytes) -> tuple[str, str]:
    """The text and its encoding: UTF-8, UTF-16 with or without a byte order mark, else Windows-1252.

    Raises UnicodeDecodeError for bytes that fit none of them.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        return raw.decode(encoding), encoding
    try:
        return raw.decode("utf-8").lstrip("\ufeff"), "utf-8"
    except UnicodeDecodeError:
        pass
    # A code page's bytes hardly ever form UTF-8 characters. If many do, only a few stray bytes are wrong.
    text = raw.decode("utf-8", errors="surrogateescape")
    strays = len(raw) - len(raw.decode("utf-8", errors="ignore").encode())
    if len(raw) - len(text) >= strays:
        return text.translate(_STRAY_BYTES).lstrip("\ufeff"), "utf-8"
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), "cp1252"
