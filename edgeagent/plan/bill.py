"""The energy bill. Plans, `savings` and `simulate` all price the grid's power here."""

import numpy as np

from edgeagent.core.series import Floats


def energy_cost(grid_kw: Floats, hours: Floats | float, buy: Floats, sell: Floats) -> Floats:
    """The cost of each slot: import at the price `buy`, less export at the price `sell`."""
    return np.asarray(hours * grid_kw * np.where(grid_kw > 0, buy, sell))
