"""Numbers as the forecasting tools print them."""

import math


def format_number(value: float) -> str:
    """The value with four significant digits or more, or "-" for NaN.

    No amount of energy gets an exponent.
    """
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e13 else f"{value:.4g}"
