"""Smooths away price fluctuations that are too small to stop and start a device for."""

import numpy as np

from edgeagent.core.series import Floats


def without_wobble(prices: Floats, start_price: float) -> Floats:
    """Smoothed prices whose cheapest slots are the best to run in, counting the cost of each start.

    `start_price` is that cost, divided by the kWh of one slot's running. This is total variation denoising
    (Rudin, Osher and Fatemi), by fusing neighbours in the order in which they meet (Friedman, Hastie, Höfling
    and Tibshirani).
    """
    firsts = np.flatnonzero(np.diff(prices, prepend=np.nan))  # of each run of slots with one price
    rises = np.sign(np.diff(prices[firsts]))
    while True:
        sizes = np.diff(firsts, append=len(prices))
        means = np.add.reduceat(prices, firsts) / sizes
        pulls = np.diff(rises, prepend=0, append=0) / sizes * start_price / 2
        gaps, closing = rises * np.diff(means), -rises * np.diff(pulls)
        if not len(met := np.flatnonzero(closing > np.maximum(gaps, 0))):
            return np.asarray(np.repeat(means + pulls, sizes))
        first = met[np.argmin(gaps[met] / closing[met])]
        firsts, rises = np.delete(firsts, first + 1), np.delete(rises, first)
