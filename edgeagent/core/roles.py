"""The roles that an input can have, with the quantity and stored unit of each."""

from dataclasses import dataclass
from typing import Literal

Quantity = Literal[
    "power", "current", "gas", "flow", "temperature", "irradiance", "speed", "percent", "price", "yes_no"
]

STORED_UNITS: dict[Quantity, str] = {
    "power": "kW",
    "current": "A",
    "gas": "m3/h",
    "flow": "m3/h",
    "temperature": "degC",
    "irradiance": "W/m2",
    "speed": "m/s",
    "percent": "%",
    "price": "/kWh",
    "yes_no": "0/1",
}


@dataclass(frozen=True)
class Role:
    quantity: Quantity
    meaning: str
    is_series: bool = False  # a payload holds many slots, mostly ahead, rather than one reading
    is_rare: bool = False  # it may be sent only on change, or hours late, so its last value holds for weeks

    @property
    def unit(self) -> str:
        return STORED_UNITS[self.quantity]


WEATHER = ("temperature", "irradiance", "wind", "humidity")
WEATHER_ROLES = (*WEATHER, *(f"{role}_forecast" for role in WEATHER))
ADDED = ("load", "grid", "pv", "battery_power", "pv_forecast")  # several inputs of one role are added
DEMANDS = ("heat", "gas", "feeder")  # each input is forecast on its own
# The keys by which a heat input names the inputs of its water, with the role of each.
WATER_KEYS = {
    "supply_input": "supply_temperature",
    "return_input": "return_temperature",
    "flow_input": "flow",
}

ROLES = {
    "load": Role("power", "The site's consumption, without batteries"),
    "grid": Role("power", "Power at the grid connection, positive on import"),
    "phase_current": Role("current", "The current on a phase of the connection, for `grid.phase_inputs`"),
    "pv": Role("power", "Solar output"),
    "battery_power": Role("power", "Battery power on the AC side, positive on charge"),
    "battery_soc": Role("percent", "Battery state of charge"),
    "heat": Role("power", "Heat demand"),
    "supply_temperature": Role("temperature", "The water that comes to a heat meter"),
    "return_temperature": Role("temperature", "The water that leaves a heat meter"),
    "flow": Role("flow", "The water through a heat meter, as a rate or a register"),
    "gas": Role("gas", "Gas demand"),
    "feeder": Role("power", "Any other demand to forecast on its own"),
    "temperature": Role("temperature", "Outdoor temperature"),
    "irradiance": Role("irradiance", "Global horizontal irradiance"),
    "wind": Role("speed", "Wind speed"),
    "humidity": Role("percent", "Relative humidity"),
    "temperature_forecast": Role("temperature", "Forecast outdoor temperature", is_series=True),
    "irradiance_forecast": Role("irradiance", "Forecast irradiance", is_series=True),
    "wind_forecast": Role("speed", "Forecast wind speed", is_series=True),
    "humidity_forecast": Role("percent", "Forecast humidity", is_series=True),
    "pv_forecast": Role("power", "Forecast solar output", is_series=True),
    "spot_price": Role("price", "Market price, before the tariff's fees and tax", is_series=True),
    "import_price": Role("price", "Final import price; overrides the tariff", is_series=True),
    "export_price": Role("price", "Final export price; overrides the tariff", is_series=True),
    "submeter": Role("power", "The power of a load, heat store or room that names this input"),
    "store_temperature": Role("temperature", "The temperature of a heat store that names this input"),
    "room_temperature": Role("temperature", "The temperature of a room that names this input"),
    "plugged": Role("yes_no", "Whether the car that names this input is connected", is_rare=True),
    "car_soc": Role("percent", "The state of charge of a car that names this input", is_rare=True),
}
