"""The site's balance: grid + PV = load + storage.

The grid's power is positive on import, and storage's on charge. Powers are numbers, or arrays by slot.
"""

from typing import TypeVar

from edgeagent.core.series import Floats

Power = TypeVar("Power", float, Floats)


def grid_kw(load_kw: Power, pv_kw: Power, assets_kw: Power) -> Power:
    """`assets_kw` is the power of storage, and of any consumer that `load_kw` leaves out."""
    return load_kw - pv_kw + assets_kw


def load_kw(grid_kw: Power, pv_kw: Power, assets_kw: Power) -> Power:
    """The consumption, less that of any consumer that `assets_kw` holds beside storage."""
    return grid_kw + pv_kw - assets_kw
