"""The site's balance: grid + PV = load + storage.

The grid's power is positive on import, and storage's on charge. Powers are numbers, or arrays by slot.
"""

from edgeagent.core.series import Amount


def grid_kw(load_kw: Amount, pv_kw: Amount, assets_kw: Amount) -> Amount:
    """`assets_kw` is the power of storage, and of any consumer that `load_kw` leaves out."""
    return load_kw - pv_kw + assets_kw


def load_kw(grid_kw: Amount, pv_kw: Amount, assets_kw: Amount) -> Amount:
    """The consumption, less that of any consumer that `assets_kw` holds beside storage."""
    return grid_kw + pv_kw - assets_kw
