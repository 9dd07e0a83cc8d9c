"""Values that are allowed, but are most likely a slip. `check` prints them, and `run` logs them."""

from collections.abc import Iterator

from edgeagent.settings.root import Settings


def config_warnings(settings: Settings) -> list[str]:
    found = list(_prices(settings))
    for name, asset in settings.assets.items():
        found += asset.likely_slips(f"{asset.table}.{name}", settings)
    return list(dict.fromkeys(found))


def _prices(settings: Settings) -> Iterator[str]:
    rates = settings.rates()
    uses_spot = any(rate.spot_factor for rate in rates.values())
    if settings.has_assets and settings.inputs_of("spot_price") and not uses_spot:
        yield "tariff.import.spot_factor: is not set, so the spot_price input is not used"
    for key, rate in rates.items():
        if 0 < rate.tax_pct < 1:
            yield f"{key}.tax_pct = {rate.tax_pct:g}: is in percent. Did you mean {100 * rate.tax_pct:g}?"
