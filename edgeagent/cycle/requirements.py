"""What a live site needs before it can be planned. Commands that are given a data file need less."""

from edgeagent.core.errors import UserError, suggestion
from edgeagent.settings import Settings


def check_plannable(settings: Settings) -> None:
    """Raise UserError, naming the key, if the config's assets cannot be run from its inputs."""
    _check_prices(settings)
    for key, name, role in settings.named_inputs():
        _check_input(settings, key, name, role)
    for name, store in settings.heat_stores.items():
        if store.heat_input:
            _check_input(settings, f"heat_stores.{name}.heat_input", store.heat_input, "heat")
    for name, battery in settings.batteries.items():
        key, several = f"batteries.{name}", len(settings.batteries) > 1
        if several and not battery.soc_input:
            raise UserError(f"{key}: with several batteries, each names its soc_input and power_input")
        if not settings.soc_input(name):
            raise UserError(f"{key}: needs its state of charge; add an input with the role battery_soc")
        if not battery.soc_input and len(settings.inputs_of("battery_soc")) > 1:
            raise UserError(f"{key}: several inputs have the role battery_soc; name its own in soc_input")
        if not settings.inputs_of("load") and not settings.power_inputs(name):
            cure = "name its power_input" if several else "add an input with the role battery_power"
            raise UserError(f"{key}: its power cannot be told from the home's; add a load input, or {cure}")
        if several and battery.modes and "idle" not in battery.modes:
            raise UserError(f'{key}.modes: needs "idle", to rest while another battery follows the meter')


def _check_prices(settings: Settings) -> None:
    tariff, stores = settings.tariff, settings.heat_stores
    electric = settings.batteries or settings.loads or any(store.electric for store in stores.values())
    if electric and tariff.import_rate is None and not settings.inputs_of("import_price"):
        raise UserError("tariff.import: assets need an import price; set it, or add an import_price input")
    for key, rate in settings.rates().items():
        if rate.spot_factor and not settings.inputs_of("spot_price"):
            raise UserError(f"{key}.spot_factor: needs an input with the role spot_price")
    if tariff.peak_price_per_kw and not settings.inputs_of("load", "grid"):
        raise UserError("tariff.peak_price_per_kw: needs a grid or load input, to know the month's peak")


def _check_input(settings: Settings, key: str, name: str, role: str) -> None:
    if name not in settings.inputs:
        raise UserError(f'{key}: there is no input "{name}".{suggestion(name, settings.inputs)}')
    if settings.inputs[name].role != role:
        raise UserError(f'{key}: the input "{name}" has the role {settings.inputs[name].role}, not {role}')
