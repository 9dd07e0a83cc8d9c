"""Decodes untrusted bytes as JSON, within limits on size and depth."""

import json
from typing import Any

MAX_PAYLOAD_BYTES = 512 << 10
MAX_DEPTH = 32

_DECODER = json.JSONDecoder(parse_constant=lambda _name: None)  # NaN and Infinity are read as null
_TOO_DEEP = f"the payload is nested more than {MAX_DEPTH} deep"


def decode_json(payload: bytes) -> Any:
    """The payload's JSON value. Raises ValueError with a plain reason that never quotes the payload."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"the payload is larger than {MAX_PAYLOAD_BYTES >> 10} KiB")
    try:
        text = payload.decode().strip(" \t\r\n\0\ufeff")  # firmware may send a C string's terminator
        document = _DECODER.decode(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except ValueError:
        raise ValueError("the payload is not JSON") from None
    if _is_too_deep(document):
        raise ValueError(_TOO_DEEP)
    if "\\ud" in text or "\\uD" in text:  # a lone surrogate could not be encoded again
        return _DECODER.decode(json.dumps(document, ensure_ascii=False).encode(errors="replace").decode())
    return document


def _is_too_deep(document: Any) -> bool:
    layer = [document] if type(document) in (list, dict) else []
    for _ in range(MAX_DEPTH):
        layer = [
            child
            for parent in layer
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) in (list, dict)
        ]
    return bool(layer)


def excerpt(value: object) -> str:
    """Enough of an untrusted value to recognise it in a message, with no control characters."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, bytes):
        value = value[:41].decode(errors="replace")
    text = json.dumps(value[:41] if isinstance(value, str) else value)
    return text if len(text) <= 40 else text[:40] + "..."
