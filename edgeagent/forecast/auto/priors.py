"""The blend's starting weights and regularisation, which hold until a site's own history outweighs them."""

from collections.abc import Mapping
from dataclasses import dataclass

from edgeagent.forecast.types import Kind


@dataclass(frozen=True)
class Prior:
    weights: Mapping[str, tuple[float, float]]  # of terms, for the mean and for the median; others start at 0
    shrinkage_hours: float  # the prior weighs as much as this many hours of history
    weather_shrinkage_hours: float
    network_decay: float  # the networks' weight decay, given a year of history


# Load is mostly noise around habits, so many profiles are averaged, and strong decay prevents overfitting.
_HABITS = Prior(
    weights={
        "like_eve": (0.25, 0.1),
        "smooth_week": (0.2, 0),
        "smooth_weekday": (0.15, 0),
        "long_weekday": (0.1, 0.1),
        "days_p50": (0, 0.15),
        "kind_p40": (0, 0.15),
        "kind_p60": (0.1, 0.1),
        "weekday_p50": (0, 0.15),
        "like_eve_p50": (0.1, 0.2),
        "last_hour": (0.25, 0.2),
        "last_hour_held": (0.15, 0.15),
        "last_day_capped": (0.15, 0.15),
        "last_week": (0.1, 0.1),
        "away": (0.2, 0.2),
        "away_flat": (0.15, 0.15),
    },
    shrinkage_hours=400,
    weather_shrinkage_hours=1000,
    network_decay=1.5,
)
# Heat and gas are about proportional to heating degrees, and have little noise.
_HEATING = Prior(
    weights={
        "cold_5h": (0.4, 0.4),
        "cold_24h": (0.3, 0.3),
        "sun_4h": (-0.5, -0.5),
        "last_hour_slow": (0.3, 0.3),
        "last_day": (0.3, 0.3),
        "cold_feed_error": (0.3, 0.3),
        "cold_5h_last_day": (-0.2, -0.2),
    },
    shrinkage_hours=150,
    weather_shrinkage_hours=60,
    network_decay=0.2,
)


def prior_for(kind: Kind) -> Prior:
    return _HEATING if kind in ("heat", "gas") else _HABITS
