"""A deterministic global search over a few smoothing parameters, which tries many sets at once."""

from collections.abc import Callable

import numpy as np

from edgeagent.core.series import Floats

_IRRATIONALS = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])
_OVERSHOOT = 0.12  # of the search box on each side: optima often lie on its faces


def minimise(
    loss: Callable[[Floats], Floats],
    dimensions: int,
    population: int,
    rounds: int,
    bounds: tuple[float, float] = (0, 1),
    problems: int = 1,
) -> tuple[Floats, Floats]:
    """The best parameters and their loss, for each of several problems solved side by side.

    `loss` takes (problems, sets, dimensions) and gives (problems, sets); NaN rejects a set. The search
    runs on square roots, because 0.01 and 0.02 differ as much in effect as 0.4 and 0.6.
    """
    low, high = np.sign(bounds) * np.sqrt(np.abs(bounds))
    spread = _kronecker_points(0, 2 * population, dimensions) * (1 + 2 * _OVERSHOOT) - _OVERSHOOT
    trial = np.tile(low + (high - low) * spread, (problems, 1, 1))
    parents = max(2, population // 12)
    best, losses = trial[:, :0], np.zeros((problems, 0))
    for done in range(rounds):
        trial = trial.clip(low, high)
        with np.errstate(all="ignore"):
            found = loss(trial * np.abs(trial))
        losses = np.hstack([losses, np.where(np.isfinite(found), found, np.inf)])
        order = np.argsort(losses, axis=1, kind="stable")[:, :parents]
        best = np.take_along_axis(np.hstack([best, trial]), order[..., None], axis=1)
        losses = np.take_along_axis(losses, order, axis=1)
        moves = _kronecker_points((done + 2) * population, population, dimensions + 1)
        radius = 0.4 * (high - low) * 0.65**done * 0.2 ** moves[:, -1:]
        trial = best[:, np.arange(population) % parents] + radius * (2 * moves[:, :-1] - 1)
    return best[:, 0] * np.abs(best[:, 0]), losses[:, 0]


def _kronecker_points(first: int, count: int, dimensions: int) -> Floats:
    """Points of a Kronecker sequence, which fills the unit cube more evenly than random ones."""
    points: Floats = np.arange(first + 1.0, first + count + 1)[:, None] * _IRRATIONALS[:dimensions] % 1
    return points
