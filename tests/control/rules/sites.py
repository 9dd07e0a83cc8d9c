"""Draws a site and its mishaps from a seed. It runs for an hour from 00:55, and power is cheap from 01:00."""

import random
from dataclasses import dataclass, replace

from tests.control.rules.devices import Asset
from tests.control.world import inputs
from tests.plan.sites import CHEAP_NIGHT

MINUTES, DUE_MINUTE = 60, 50  # the car and the heater are due at 01:45
MAX_OFF_MINUTES = 10
_KEYS = {
    "panels": f"thermostat = true\nmax_off_minutes = {MAX_OFF_MINUTES}\n",
    "car": 'energy_kwh = {due_kwh}\nmin_power_kw = 1.4\nwindow = ["20:00", "01:45"]\n',
    "van": 'energy_kwh = {due_kwh}\nwindow = ["20:00", "04:00"]\n',
    "dishes": 'profile_kw = [0.2, 2, 0.5]\nprofile_step_minutes = 6\nwindow = ["20:00", "02:30"]\n',
    "heater": 'duration_minutes = 30\ninterruptible = true\nfailsafe = "on"\nwindow = ["20:00", "01:45"]\n',
    "tank": 'temperature_input = "tank_c"\nvolume_litres = 200\nmin_c = 45\nmax_c = 65\ndaily_draw_kwh = 8\n',
    "house": 'temperature_input = "house_c"\nmin_c = 20\nmax_c = 22\nsetpoint_c = 20.2\n',
    "battery": "capacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\ngrid_export = true\n",
}


@dataclass(frozen=True)
class Mishap:
    what: str
    minute: int
    minutes: float = 0
    subject: str = ""
    value: object = None


@dataclass(frozen=True)
class Site:
    assets: tuple[Asset, ...]
    home: tuple[tuple[int, float, int], ...]  # from this minute, so many kW, on this phase or with 0 on all
    mishaps: tuple[Mishap, ...] = ()
    limit_kw: float | None = None
    fuse_a: float | None = None
    meter: str = "grid"
    meter_seconds: int = 10
    sub_meter_seconds: int = 10
    sun_kw: float = 0
    has_demand_charge: bool = False
    soc_pct: float = 50
    tank_c: float = 44
    miswired: tuple[str, float] = "", 1  # an input, and what its readings are multiplied by

    def config(self, limit_kw):
        text = f"step_minutes = 60\n{CHEAP_NIGHT}{inputs(self.meter)}{inputs('pv') * bool(self.sun_kw)}"
        text += "[tariff]\npeak_price_per_kw = 5\npeak_min_kw = 5\n" * self.has_demand_charge
        text += "[grid]\n" + (f"import_limit_kw = {limit_kw}\n" if limit_kw else "")
        if self.fuse_a:
            text += f'phase_limit_a = {self.fuse_a}\nphase_inputs = ["l1", "l2", "l3"]\n'
            text += inputs("l1", "l2", "l3").replace("kW", "A")
        return text + "".join(map(_tables, self.assets))


def meter_of(asset):
    return "battery_power" if asset.name == "battery" else f"{asset.name}_kw"


def _tables(asset):
    name = asset.name
    table = {"tank": "heat_stores", "house": "rooms", "battery": "batteries"}.get(name, "loads")
    text = inputs(*[meter_of(asset)] * asset.metered) + inputs("tank_c") * (name == "tank")
    text += inputs("battery_soc") * (name == "battery")
    text += inputs("house_c", "temperature").replace("kW", "degC") * (name == "house")
    text += f"[{table}.{name}]\non_phases = {list(asset.phases)}\n{_KEYS[name].format(due_kwh=asset.due_kwh)}"
    text += f"power_kw = {asset.power_kw}\n" * (name not in ("dishes", "battery"))
    text += "takes_power_limit = true\n" * asset.takes_power_limit
    text += "switches_phases = true\n" * asset.switches_phases
    text += f'power_input = "{meter_of(asset)}"\n' * asset.metered
    text += 'modes = ["self_consume", "hold", "charge", "discharge"]\n' * (asset.wire == "modes")
    if asset.wire in ("goe", "shelly"):
        text += f'[{table}.{name}.output]\npreset = "{asset.wire}"\ndevice = "{name}"\n{asset.sparing}\n'
        text += f"phases = {len(asset.phases)}\n" * (asset.wire == "goe")
    return text


def draw_site(seed):
    chance = random.Random(seed)
    limit_kw, fuse_a = chance.choice([(6, None), (9, None), (14, None), (None, 16), (14, 25), (None, None)])
    assets, home, minute = _draw_assets(chance), [], 0
    while minute < MINUTES:
        phase = chance.randint(0, 3)
        most_kw = min(limit_kw or 10, 0.23 * (fuse_a or 99) * (1 if phase else 3))
        home.append((minute, round(chance.choice([0.3, 0.8, most_kw * chance.uniform(0.4, 1.1)]), 2), phase))
        minute += chance.randint(4, 14)
    meter = chance.choice(["grid", "grid", "load"])
    sensors = [meter] * 3 + [meter_of(each) for each in assets if each.metered] + ["l2"] * bool(fuse_a)
    sensors += [{"tank": "tank_c", "battery": "battery_soc"}.get(each.name, meter) for each in assets]
    site = Site(
        assets,
        tuple(home),
        tuple(_draw_mishap(chance, assets, sensors) for _ in range(chance.randint(2, 6))),
        limit_kw,
        fuse_a,
        meter,
        meter_seconds=chance.choice([5, 10, 10, 30, 60]),
        sub_meter_seconds=chance.choice([5, 10, 30, 60, 300]),
        sun_kw=chance.choice([0, 0, 0, 3, 7]),
        has_demand_charge=chance.random() < 0.2,
        soc_pct=chance.choice([12, 50, 94]),
        tank_c=chance.choice([42, 46, 55]),
    )
    if phases := chance.choice([None, None, (1, 2, 3), (3, 1, 2)]):
        switching = (
            replace(a, switches_phases=True, phases=phases) if a.name == "car" else a for a in assets
        )
        site = replace(site, assets=tuple(switching))
    if chance.random() < 0.15:
        names = [meter, *(meter_of(each) for each in assets if each.metered)]
        site = replace(site, miswired=(chance.choice(names), chance.choice([-1, -1, 0.001, 1000])))
    return _with_house(_with_panels(site, random.Random(f"panels {seed}")), random.Random(f"house {seed}"))


def _with_panels(site, chance):
    """They have a random stream of their own, so the rest of a seed's site does not depend on them."""
    if chance.random() > 0.3:
        return site
    panels = Asset(
        "panels",
        chance.choice([2, 3]),
        wire=chance.choice(["own", "shelly"]),
        phases=(chance.randint(1, 3),),
        lag_seconds=chance.choice([0, 5, 15]),
        cycle_minutes=chance.choice([(60, 0), (0, 60), (2, 7), (9, 4)]),
    )
    mishaps = (_draw_mishap(chance, [panels], [meter_of(panels)]) for _ in range(chance.randint(0, 2)))
    has_demand_charge = site.has_demand_charge or chance.random() < 0.4
    return replace(
        site,
        assets=(*site.assets, panels),
        mishaps=(*site.mishaps, *mishaps),
        has_demand_charge=has_demand_charge,
    )


def _with_house(site, chance):
    if chance.random() > 0.3:
        return site
    house = Asset(
        "house",
        chance.choice([2, 3.6]),
        phases=chance.choice([(1, 2, 3), (chance.randint(1, 3),)]),
        lag_seconds=chance.choice([0, 5, 15]),
        reach=chance.choice([0.5, 1, 2.5]),
        takes_power_limit=chance.random() < 0.3,
    )
    mishaps = [
        _draw_mishap(chance, [house], [meter_of(house), "house_c"]) for _ in range(chance.randint(0, 2))
    ]
    mishaps += [Mishap("stuck", chance.randint(6, 48), 20, "house_c")] * (chance.random() < 0.2)
    return replace(site, assets=(*site.assets, house), mishaps=(*site.mishaps, *mishaps))


def _draw_assets(chance):
    def asset(name, power_kw, due_kwh=0, wires=("own",), phases=None):
        wire, metered = chance.choice(wires), name == "battery" or chance.random() < 0.6
        sparing = chance.choice(["", "max_writes_per_day = 4", "min_interval_seconds = 300"])
        return Asset(
            name,
            power_kw,
            due_kwh,
            wire,
            sparing if wire == "goe" else "",
            phases or (chance.randint(1, 3),),
            metered=metered,
            lag_seconds=chance.choice([0, 5, 10, 15]),
            reach=chance.choice([1, 1, 1, 0.4]) if metered and name in ("car", "battery") else 1,
        )

    offered = [
        asset("car", 11.04, chance.randint(1, 6), ("own", "goe"), (1, 2, 3)),
        asset("van", 3.68, chance.randint(4, 10), ("own", "goe")),
        asset("dishes", 2, 0.27),
        asset("heater", 2, 1, ("own", "shelly")),
        asset("tank", 3, 0, ("own", "shelly")),
        asset("battery", 5, 0, ("own", "setpoint", "modes"), chance.choice([(1, 2, 3), (1,)])),
    ]
    return tuple(chance.sample(offered, chance.randint(1, 5)))


def _draw_mishap(chance, assets, sensors):
    asset, minute, minutes = chance.choice(assets), chance.randint(6, 48), chance.randint(3, 20)
    is_battery = asset.name == "battery"
    modes = ["charge", "discharge", "hold", "release"] if is_battery else ["on", "on", "off", "release"]
    limit = chance.choice(["import_limit_kw", "controlled_limit_kw", "export_limit_kw"])
    choices = [
        *[("silent", chance.choice(sensors))] * 3,
        ("stuck", meter_of(asset)),  # it repeats its last value
        *[("override", asset.name, chance.choice(modes))] * 2,
        (chance.choice(["limit", "announced"]), limit, chance.choice([0, 4.2])),
        ("limit", "controlled_limit_kw", 4.2),
        ("deaf", asset.name) if is_battery else ("request", asset.name, chance.choice(["run", "cancel"])),
        ("reload", "", chance.choice([None, 5])),  # with a new import limit
        ("restart",),
        ("clock", "", chance.choice([-3600, 3600, 86400])),  # for a moment
        ("clock back", "", -3600),  # for good
        ("hang",),
        ("failure", asset.name),
    ]
    what, *more = chance.choice(choices)
    return Mishap(what, minute, minutes, *more)
