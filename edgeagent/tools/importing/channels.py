"""Splits the rows of a table that holds several meters, registers or units, one below the other."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import MINUTE, Bools, Floats, Ints
from edgeagent.tools.importing.labels import units_in
from edgeagent.tools.importing.table import Column, Table
from edgeagent.tools.importing.timeline import Timeline
from edgeagent.tools.importing.words import flow_of, folded, says

_MOST_LABELS = 500


@dataclass(frozen=True, eq=False)
class Channel:
    keys: Ints  # of every row, shared by all channels
    key: int
    labels: tuple[str, ...]  # what sets these rows apart

    @property
    def rows(self) -> Bools:
        rows: Bools = self.keys == self.key
        return rows


def with_rows(table: Table, wanted: tuple[str, ...]) -> Table:
    """The rows that `--rows` asks for. Texts of one column are alternatives; each column must agree."""
    matches: dict[Column, Bools] = {}
    for text in wanted:
        column, rows = _matching(table, text)
        matches[column] = matches.get(column, rows) | rows
    kept = np.all([np.ones(len(table.lines), bool), *matches.values()], axis=0)
    if not kept.any():
        raise UserError("--rows: no row has all of these texts")
    return table.take(kept)


def _matching(table: Table, wanted: str) -> tuple[Column, Bools]:
    columns = sorted(
        (c for c in table.columns if len(c.texts) < 100 * _MOST_LABELS), key=lambda c: len(c.texts)
    )
    for column in columns:
        if (rows := column.where(lambda text: text.casefold() == wanted.casefold())).any():
            return column, rows
    worded = [column for column in columns if len(column.texts) <= _MOST_LABELS]
    for column in worded if folded(wanted) else []:
        if (rows := column.where(lambda text: f" {folded(wanted)} " in f" {folded(text)} ")).any():
            return column, rows
    hint = suggestion(wanted, [text for column in worded for text in column.texts])
    raise UserError(f'--rows: no cell has "{wanted}".{hint}')


def channels_of(timeline: Timeline, labels: list[Column]) -> list[Channel]:
    """The rows of each series. Labels that only change along one series, such as a status, split nothing."""
    times = timeline.walls.seconds - np.nan_to_num(timeline.walls.offsets)
    keys = np.zeros(len(times), np.int64)
    varied = [column for column in labels if len(column.texts) > 1]
    splitting = []
    for column in varied:
        if (kinds := _kinds(column)) is not None:
            keys = _joined(keys, kinds)
            splitting.append(column)
    for column in sorted(varied, key=lambda column: (not says(column.name, "identity"), len(column.texts))):
        finer = _joined(keys, np.unique(column.texts, return_inverse=True)[1][column.codes])
        if _tells_apart(column, times, keys, finer):
            keys = finer
            splitting.append(column)
    if keys.max() >= _MOST_LABELS:
        raise UserError(
            f"it has more than {_MOST_LABELS} series. Choose one by its {splitting[-1]} with --rows"
        )
    labels = list(dict.fromkeys(splitting))
    return [
        Channel(keys, key, tuple(text for column in labels for text in column.take(keys == key).distinct()))
        for key in range(keys.max() + 1)
    ]


def collisions(times: Floats, keys: Ints | None = None) -> int:
    """How many rows repeat the time of another with the same key."""
    if keys is None:
        return len(times) - len(np.unique(times))
    order = np.lexsort((times, keys))
    return int(np.count_nonzero((np.diff(times[order]) == 0) & (np.diff(keys[order]) == 0)))


def _kinds(column: Column) -> Ints | None:
    """A key for each row, if the labels name different units or directions of flow."""
    if len(column.texts) > _MOST_LABELS or says(column.name, "aside"):
        return None
    kinds = [(flow_of(text), units_in(text)) for text in column.texts]
    if all(len({part for part in parts if part}) < 2 for parts in zip(*kinds, strict=True)):
        return None
    keys: Ints = np.array([kinds.index(kind) for kind in kinds])[column.codes]
    return keys


def _joined(keys: Ints, more: Ints) -> Ints:
    joined: Ints = np.unique(keys * (more.max() + 1) + more, return_inverse=True)[1]
    return joined


def _tells_apart(column: Column, times: Floats, keys: Ints, finer: Ints) -> bool:
    if finer.max() == keys.max() or 2 * finer.max() > len(times) > 8:  # a row number is no label
        return False
    resolved = collisions(times, keys) - collisions(times, finer)
    if not says(column.name, "identity"):
        return resolved > len(times) / 10
    # Sensors that report when they like never share a time, but their spans overlap.
    first, last = np.full(finer.max() + 1, np.inf), np.full(finer.max() + 1, -np.inf)
    np.minimum.at(first, finer, times)
    np.maximum.at(last, finer, times)
    overlap = (np.sort(first)[1:] < np.sort(last)[:-1]).any()
    return bool(resolved > len(times) / 100 or (overlap and (times % MINUTE).any()))
