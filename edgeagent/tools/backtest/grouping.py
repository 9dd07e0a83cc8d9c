"""Groups of consumers that behave alike, by k-means."""

import numpy as np

from edgeagent.core.series import Floats, Ints

_STARTS = 10


def group(profiles: Floats, count: int) -> Ints:
    """A group for each row, numbered from 0 by size. Equal rows may make for fewer than `count`."""
    rng = np.random.default_rng(0)
    labels, _ = min(
        (_settled(profiles, _seeds(profiles, count, rng)) for _ in range(_STARTS)), key=lambda run: run[1]
    )
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def _seeds(profiles: Floats, count: int, rng: np.random.Generator) -> Floats:
    """k-means++: each further centre is likelier the further it lies from those before."""
    chosen = [int(rng.integers(len(profiles)))]
    while len(chosen) < count and (distances := _distances(profiles, profiles[chosen]).min(axis=1)).any():
        chosen.append(rng.choice(len(profiles), p=distances / distances.sum()))
    return profiles[chosen]


def _settled(profiles: Floats, centres: Floats) -> tuple[Ints, float]:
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
