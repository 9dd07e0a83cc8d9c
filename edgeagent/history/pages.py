"""Reads the rows of an SQLite file straight from its pages, for a file that SQLite itself cannot walk.

Each leaf page of a table holds whole rows, so it can be read without the pages that lead to it.
The layout is that of https://www.sqlite.org/fileformat2.html.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

PAGE_BYTES = 4096  # SQLite's default, which every history has
_FILE_HEADER_BYTES, _WAL_HEADER_BYTES, _FRAME_HEADER_BYTES = 100, 32, 24
_MAGIC, _TABLE_LEAF = b"SQLite format 3\0", 13
_MOST_IN_PAGE, _LEAST_IN_PAGE = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23  # of a row's bytes
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)


def rows_in(path: Path) -> Iterator[tuple[Any, ...]]:
    """The rows of all tables, where they can be read. Raises OSError if most of the file cannot."""
    with ExitStack() as files:
        pages = _Pages(path, files)
        unused = pages.free_list()
        for number in range(1, pages.count + 1):
            page, header = pages.read(number), _FILE_HEADER_BYTES if number == 1 else 0
            if number in unused or len(page) < PAGE_BYTES or page[header] != _TABLE_LEAF:
                continue
            cells = min(int.from_bytes(page[header + 3 : header + 5]), PAGE_BYTES // 4)
            for offset in struct.unpack_from(f">{cells}H", page, header + 8):
                with suppress(ValueError, IndexError, struct.error):
                    yield _decoded(pages.payload(page, offset))
        if pages.failures > pages.count / 2:
            raise OSError(f"most of {path.name} cannot be read")


class _Pages:
    """Each page as it was last committed: from the write-ahead log, or else from the file."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        self._file = files.enter_context(path.open("rb")).fileno()
        self._in_log: dict[int, tuple[int, int]] = {}  # by page: the log's descriptor, and the offset there
        self.failures = 0
        if (log := Path(f"{path}-wal")).exists():
            self._index_log(files.enter_context(log.open("rb")).fileno())
        self.count = os.fstat(self._file).st_size // PAGE_BYTES + len(self._in_log)

    def read(self, number: int) -> bytes:
        return self._bytes(*self._in_log.get(number, (self._file, (number - 1) * PAGE_BYTES)), PAGE_BYTES)

    def free_list(self) -> set[int]:
        """The pages that are out of use. They may still hold rows that have since been changed."""
        first, found = self.read(1), set[int]()
        trunk = int.from_bytes(first[32:36]) if first.startswith(_MAGIC) else 0
        while 0 < trunk <= self.count and trunk not in found and len(page := self.read(trunk)) == PAGE_BYTES:
            following, count, *leaves = struct.unpack(f">{PAGE_BYTES // 4}I", page)
            found |= {trunk, *(leaves[:count] if count <= len(leaves) else ())}
            trunk = following
        return found

    def payload(self, page: bytes, offset: int) -> bytes:
        """The bytes of the row whose cell is at this offset. A long row goes on in a chain of pages."""
        size, offset = _varint(page, offset)
        _, offset = _varint(page, offset)
        if size <= _MOST_IN_PAGE:
            return page[offset : offset + size]
        here = _LEAST_IN_PAGE + (size - _LEAST_IN_PAGE) % (PAGE_BYTES - 4)
        end = offset + (here if here <= _MOST_IN_PAGE else _LEAST_IN_PAGE)
        found, following, seen = bytearray(page[offset:end]), int.from_bytes(page[end : end + 4]), set[int]()
        while len(found) < size and 0 < following <= self.count and following not in seen:
            seen.add(following)
            more = self.read(following)
            found += more[4:]
            following = int.from_bytes(more[:4])
        return bytes(found[:size])

    def _index_log(self, log: int) -> None:
        """A frame counts if it has the log's present salt, and a commit follows it."""
        salt, uncommitted = self._bytes(log, 16, 8), {}
        for offset in range(_WAL_HEADER_BYTES, os.fstat(log).st_size, _FRAME_HEADER_BYTES + PAGE_BYTES):
            header = self._bytes(log, offset, _FRAME_HEADER_BYTES)
            if salt and header[8:16] == salt:
                uncommitted[int.from_bytes(header[:4])] = log, offset + _FRAME_HEADER_BYTES
                if any(header[4:8]):
                    self._in_log |= uncommitted
                    uncommitted = {}

    def _bytes(self, descriptor: int, offset: int, size: int) -> bytes:
        try:
            return os.pread(descriptor, size, offset)
        except OSError:  # a bad sector
            self.failures += 1
            return b""


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """The number, and the offset after it."""
    number = 0
    for index in range(offset, offset + 8):
        number = number << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return number, index + 1
    raise ValueError("no row has so large a number")


def _decoded(payload: bytes) -> tuple[Any, ...]:
    """A record's values. Raises ValueError unless they fill it exactly."""
    header_end, offset = _varint(payload, 0)
    values, start = list[Any](), header_end
    while offset < header_end:
        kind, offset = _varint(payload, offset)
        size = (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else 0 if kind > 7 else _INTEGER_BYTES[kind]
        raw, start = payload[start : start + size], start + size
        if kind >= 12:
            values.append(raw.decode() if kind % 2 else raw)
        elif kind == 7:
            values.append(struct.unpack(">d", raw)[0])
        else:
            values.append(kind - 8 if kind > 7 else int.from_bytes(raw, signed=True) if kind else None)
    if start != len(payload):
        raise ValueError("the record is cut short")
    return tuple(values)
