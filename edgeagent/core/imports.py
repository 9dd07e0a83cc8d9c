"""Keeps a library from loading modules that it imports and that we never use."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


@contextmanager
def stand_ins(modules: Mapping[str, object]) -> Iterator[None]:
    """Meanwhile, these names import as these objects, and None as an error. A loaded module stays."""
    absent = {name: each for name, each in modules.items() if name not in sys.modules}
    sys.modules.update(absent)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]
