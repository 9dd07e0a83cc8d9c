"""Packs a series for storage: a block per UTC day, with a float64 mean and a quality byte for each slot."""

import zlib
from collections.abc import Iterable

import numpy as np

from edgeagent.core.series import DAY, Series, Slots

# A row of the table `blocks`: series, day, step_seconds, means, qualities, crc32.
Block = tuple[str, int, int, bytes, bytes, int]


def pack(name: str, whole_day: Series) -> Block:
    key = name, whole_day.start // DAY, whole_day.step_seconds
    means, qualities = whole_day.values.astype("<f8").tobytes(), whole_day.qualities.tobytes()
    return *key, means, qualities, _checksum(*key, means, qualities)


def is_intact(block: Block) -> bool:
    """Whether the block's checksum is right. SQLite detects damage to its structure, but not to values."""
    try:
        return _checksum(*block[:5]) == block[5]
    except TypeError:
        return False


def unpack(blocks: Iterable[Block], slots: Slots) -> Series:
    """The series that the blocks hold, on these slots. Blocks with the slots' own step take precedence."""
    by_step: dict[int, Series] = {}
    days = Slots.covering(slots.start, slots.end, DAY)
    for _, day, step_seconds, means, qualities, _ in blocks:
        if step_seconds not in by_step:
            by_step[step_seconds] = Series.missing(Slots.covering(days.start, days.end, step_seconds))
        series = by_step[step_seconds]
        first = (day * DAY - days.start) // step_seconds
        place = slice(first, first + len(qualities))
        series.values[place] = np.frombuffer(means, "<f8")
        series.qualities[place] = np.frombuffer(qualities, np.uint8)
    merged = None
    for step_seconds in sorted(by_step, key=lambda step: (step != slots.step_seconds, step)):
        part = by_step[step_seconds].between(slots.start, slots.end)
        if part.slots != slots:  # otherwise years of slots need not be copied
            part = by_step[step_seconds].on(slots)
        merged = part if merged is None else merged.or_else(part)
    return merged or Series.missing(slots)


def _checksum(name: str, day: int, step_seconds: int, means: bytes, qualities: bytes) -> int:
    return zlib.crc32(f"{name} {day} {step_seconds}".encode() + means + qualities)
