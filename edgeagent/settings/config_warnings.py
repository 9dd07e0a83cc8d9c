"""Values that are allowed, but are most likely a slip. `check` prints them, and `run` logs them."""

from collections.abc import Iterator

from edgeagent.settings.root import Settings

_HOME_KW = 250  # a larger asset is believed only beside a connection that fits it


def config_warnings(settings: Settings) -> list[str]:
    found = [*_prices(settings), *_sizes(settings), *_assets(settings)]
    if settings.batteries and not settings.inputs_of("load", "grid"):
        found.append("inputs: with no load or grid input, the battery is planned for an invented home")
    return found


def _prices(settings: Settings) -> Iterator[str]:
    rates = settings.rates()
    uses_spot = any(rate.spot_factor for rate in rates.values())
    if settings.has_assets and settings.inputs_of("spot_price") and not uses_spot:
        yield "tariff.import.spot_factor: is not set, so the spot_price input is not used"
    for key, rate in rates.items():
        if 0 < rate.tax_pct < 1:
            yield f"{key}.tax_pct = {rate.tax_pct:g}: is in percent. Did you mean {100 * rate.tax_pct:g}?"


def _sizes(settings: Settings) -> Iterator[str]:
    powers = {
        f"batteries.{name}.charge_kw": battery.charge_kw for name, battery in settings.batteries.items()
    }
    powers |= {f"loads.{name}": load.peak_kw for name, load in settings.loads.items()}
    powers |= {
        f"heat_stores.{name}.power_kw": s.power_kw for name, s in settings.heat_stores.items() if s.electric
    }
    for key, power_kw in powers.items():
        if power_kw > max(_HOME_KW, 3 * (settings.grid.import_limit_kw or 0)):
            yield f"{key}: {power_kw:g} kW is very much. Is it in W?"
    for name, battery in settings.batteries.items():
        if battery.capacity_kwh > 100 * battery.charge_kw:
            yield f"batteries.{name}.capacity_kwh: {battery.capacity_kwh:g} kWh is very much. Is it in Wh?"


def _assets(settings: Settings) -> Iterator[str]:
    for name, battery in settings.batteries.items():
        if battery.max_soc_pct <= 1:
            yield f"batteries.{name}.max_soc_pct = {battery.max_soc_pct:g}: is in percent, from 0 to 100"
    for name, load in settings.loads.items():
        if load.window and not load.modulates:
            minutes = (load.window[1] - load.window[0]) % 1440 or 1440
            if load.run_seconds > 60 * minutes:
                yield f"loads.{name}.window: its {minutes} minutes are shorter than a run"
