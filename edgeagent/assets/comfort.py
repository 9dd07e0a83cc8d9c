"""Counts a room's degree-hours: outside its band, and against its own thermostat."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.messages.savings import Comfort, RoomMode


class Temperatures(NamedTuple):
    """By slot. One with NaN in any of them does not count."""

    mode: RoomMode
    room_c: Floats
    own_c: Floats  # on its own thermostat
    min_c: Floats
    max_c: Floats

    def comfort(self, slot_hours: float, slots: Ints | slice = slice(None)) -> Comfort | None:
        """None if none of these slots counts."""
        values = np.array(self[1:])[:, slots]
        room_c, own_c, min_c, max_c = values[:, ~np.isnan(values).any(axis=0)]
        if not len(room_c):
            return None

        def degree_hours(*excesses_c: Floats) -> float:
            return round(float(np.maximum(excesses_c, 0).sum()) * slot_hours, 4)

        return Comfort(
            mode=self.mode,
            hours=round(len(room_c) * slot_hours, 4),
            mean_c=round(float(room_c.mean()), 3),
            own_mean_c=round(float(own_c.mean()), 3),
            degree_hours=degree_hours(min_c - room_c, room_c - max_c),
            own_degree_hours=degree_hours(min_c - own_c, own_c - max_c),
            colder_degree_hours=degree_hours(own_c - room_c),
            warmer_degree_hours=degree_hours(room_c - own_c),
        )


def joined_comfort(parts: Iterable[Mapping[str, Comfort]]) -> dict[str, Comfort]:
    """Each room's comfort over all these times."""
    by_room: dict[str, list[Comfort]] = {}
    for part in parts:
        for name, each in part.items():
            by_room.setdefault(name, []).append(each)
    return {name: _joined(each) for name, each in by_room.items()}


def _joined(parts: list[Comfort]) -> Comfort:
    hours = [each.hours for each in parts]
    figures = {key: [getattr(each, key) for each in parts] for key in Comfort.model_fields if key != "mode"}
    return parts[-1].model_copy(
        update={
            key: round(float(np.average(values, weights=hours) if key.endswith("_c") else sum(values)), 4)
            for key, values in figures.items()
        }
    )
