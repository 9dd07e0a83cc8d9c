"""Groups the rows of a table that holds several meters, registers or units, one below the other."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import MINUTE, Bools, Floats, Ints
from edgeagent.tools.importing.labels import flow_of, mentions, normalised, units_in
from edgeagent.tools.importing.table import CellTable, Column
from edgeagent.tools.importing.timeline import Timeline

_MOST_LABELS = 500


@dataclass(frozen=True, eq=False)
class RowGroup:
    """The rows of one meter, register or unit."""

    keys: Ints  # of every row, shared by all groups
    key: int
    labels: tuple[str, ...]  # what sets these rows apart

    @property
    def rows(self) -> Bools:
        rows: Bools = self.keys == self.key
        return rows


def filter_rows(table: CellTable, wanted: tuple[str, ...]) -> CellTable:
    """The table with only the rows that `--rows` asks for.

    Texts found in the same column are alternatives. Texts found in different columns must all match.
    """
    matches: dict[Column, Bools] = {}
    for text in wanted:
        column, rows = _matching(table, text)
        matches[column] = matches.get(column, rows) | rows
    kept = np.all([np.ones(len(table.lines), bool), *matches.values()], axis=0)
    if not kept.any():
        raise UserError("--rows: no row has all of these texts")
    return table.take(kept)


def _matching(table: CellTable, wanted: str) -> tuple[Column, Bools]:
    columns = sorted(
        (c for c in table.columns if len(c.texts) < 100 * _MOST_LABELS), key=lambda c: len(c.texts)
    )
    for column in columns:
        if (rows := column.where(lambda text: text.casefold() == wanted.casefold())).any():
            return column, rows
    worded = [column for column in columns if len(column.texts) <= _MOST_LABELS]
    for column in worded if normalised(wanted) else []:
        if (rows := column.where(lambda text: f" {normalised(wanted)} " in f" {normalised(text)} ")).any():
            return column, rows
    hint = suggestion(wanted, [text for column in worded for text in column.texts])
    raise UserError(f'--rows: no cell has "{wanted}".{hint}')


def row_groups_of(timeline: Timeline, labels: list[Column]) -> list[RowGroup]:
    """A group of rows for each series. A label that changes within a series, such as a status, is ignored."""
    times = timeline.times.seconds - np.nan_to_num(timeline.times.offsets)
    keys = np.zeros(len(times), np.int64)
    varied = [column for column in labels if len(column.texts) > 1]
    splitting = []
    for column in varied:
        if (kinds := _unit_and_flow_keys(column)) is not None:
            keys = _combined_keys(keys, kinds)
            splitting.append(column)
    for column in sorted(
        varied, key=lambda column: (not mentions(column.name, "identity"), len(column.texts))
    ):
        finer = _combined_keys(keys, np.unique(column.texts, return_inverse=True)[1][column.codes])
        if is_energy_download(timeline.table) or _tells_apart(column, times, keys, finer):
            keys = finer
            splitting.append(column)
    if keys.max() >= _MOST_LABELS:
        raise UserError(
            f"it has more than {_MOST_LABELS} series. Choose one by its {splitting[-1]} with --rows"
        )
    labels = list(dict.fromkeys(splitting))
    return [
        RowGroup(keys, key, tuple(text for column in labels for text in column.take(keys == key).distinct()))
        for key in range(keys.max() + 1)
    ]


def is_energy_download(table: CellTable) -> bool:
    """Whether it is Home Assistant's, in which each line is a series with a type."""
    return [column.name for column in table.columns[:3]] == ["entity_id", "type", "unit"]


def count_repeated_times(times: Floats, keys: Ints | None = None) -> int:
    """How many rows repeat the time of another with the same key."""
    if keys is None:
        return len(times) - len(np.unique(times))
    order = np.lexsort((times, keys))
    return int(np.count_nonzero((np.diff(times[order]) == 0) & (np.diff(keys[order]) == 0)))


def _unit_and_flow_keys(column: Column) -> Ints | None:
    """A key for each row, if the labels name different units or directions of flow."""
    if len(column.texts) > _MOST_LABELS or mentions(column.name, "auxiliary"):
        return None
    kinds = [(flow_of(text), units_in(text)) for text in column.texts]
    if all(len({part for part in parts if part}) < 2 for parts in zip(*kinds, strict=True)):
        return None
    keys: Ints = np.array([kinds.index(kind) for kind in kinds])[column.codes]
    return keys


def _combined_keys(keys: Ints, more: Ints) -> Ints:
    joined: Ints = np.unique(keys * (more.max() + 1) + more, return_inverse=True)[1]
    return joined


def _tells_apart(column: Column, times: Floats, keys: Ints, finer: Ints) -> bool:
    """Whether the column separates different series. `finer` is `keys`, split further by this column."""
    if finer.max() == keys.max() or 2 * finer.max() > len(times) > 8:  # a row number is no label
        return False
    resolved = count_repeated_times(times, keys) - count_repeated_times(times, finer)
    if not mentions(column.name, "identity"):
        return resolved > len(times) / 10
    # Sensors that report at irregular times never share a time, but their spans overlap.
    first, last = np.full(finer.max() + 1, np.inf), np.full(finer.max() + 1, -np.inf)
    np.minimum.at(first, finer, times)
    np.maximum.at(last, finer, times)
    overlap = (np.sort(first)[1:] < np.sort(last)[:-1]).any()
    return bool(resolved > len(times) / 100 or (overlap and (times % MINUTE).any()))
