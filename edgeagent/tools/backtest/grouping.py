"""Groups of consumers that behave alike, by k-means."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.tools.backtest.fleet import ConsumerResult, standings

_STARTS = 10


@dataclass(frozen=True)
class ConsumerGroup:
    number: int  # from 1, the largest group first
    members: list[Path]
    peak_hour: int  # of working days
    other_days_share: float  # the mean demand on other days, over that of the whole profile
    best_model: str | None  # None if no method was tested


def group_consumers(
    consumers: Mapping[Path, ConsumerResult], count: int, baseline: str
) -> list[ConsumerGroup]:
    """Up to `count` groups with like daily profiles. A consumer without a profile is in none of them."""
    profiles = {
        path: consumer.profile for path, consumer in consumers.items() if consumer.profile is not None
    }
    if not profiles:
        return []
    labels = group(np.array(list(profiles.values())), count).tolist()
    groups = []
    for label in sorted(set(labels)):
        members = [path for path, own in zip(profiles, labels, strict=True) if own == label]
        working, other = np.mean([profiles[path] for path in members], axis=0).reshape(2, 24)
        ranked = standings([consumers[path] for path in members], baseline)
        best = ranked[0].model if ranked else None
        groups.append(ConsumerGroup(label + 1, members, int(working.argmax()), float(other.mean()), best))
    return groups


def group(profiles: Floats, count: int) -> Ints:
    """A group for each row, numbered from 0 by size. Equal rows may make for fewer than `count`."""
    rng = np.random.default_rng(0)
    labels, _ = min(
        (_k_means(profiles, _initial_centres(profiles, count, rng)) for _ in range(_STARTS)),
        key=lambda run: run[1],
    )
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def _initial_centres(profiles: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Centres by k-means++: each further one is likelier the further it lies from those before."""
    chosen = [int(rng.integers(len(profiles)))]
    while len(chosen) < count and (distances := _distances(profiles, profiles[chosen]).min(axis=1)).any():
        chosen.append(rng.choice(len(profiles), p=distances / distances.sum()))
    return profiles[chosen]


def _k_means(profiles: Floats, centres: Floats) -> tuple[Ints, float]:
    """The label of each row once the centres have settled, and the sum of squared distances."""
    for _ in range(100):
        distances = _distances(profiles, centres)
        labels = distances.argmin(axis=1)
        moved = np.array([profiles[labels == label].mean(axis=0) for label in np.unique(labels)])
        if np.array_equal(moved, centres):
            break
        centres = moved
    return labels, float(distances.min(axis=1).sum())


def _distances(profiles: Floats, centres: Floats) -> Floats:
    return np.column_stack([((profiles - centre) ** 2).sum(axis=1) for centre in centres])
