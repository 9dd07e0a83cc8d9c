"""Sites that easily break a rule of control. A drawn site that breaks one is kept."""

from dataclasses import replace

from tests.control.rules.devices import Asset
from tests.control.rules.sites import Mishap, Site

CAR = Asset("car", 11.04, 6)
OVEN_AT_20 = ((0, 0.5, 0), (20, 5, 0))
DUE_CAR, BATTERY = replace(CAR, due_kwh=8), Asset("battery", 5, metered=True)
VAN, TANK = Asset("van", 3.68, 10, phases=(1,)), Asset("tank", 3, phases=(2,))
QUIET_HOME, DIMMING = ((0, 0.5, 0),), Mishap("limit", 10, 30, "controlled_limit_kw", 4.2)
PANELS = Asset("panels", 3, phases=(1,), lag_seconds=15)
HARD_SITES = {
    "heaters that seemed to need nothing, after a limit and under the month's peak": Site(
        (PANELS,),
        ((0, 0.5, 0), (20, 9, 0)),
        (Mishap("limit", 15, 12, "import_limit_kw", 0),),
        has_demand_charge=True,
    ),
    "heaters that wait for the month's peak through a reload and a restart": Site(
        (PANELS,),
        ((0, 0.5, 0), (6, 9, 0)),
        (Mishap("reload", 12), Mishap("restart", 28), Mishap("silent", 35, 20, "panels_kw")),
        has_demand_charge=True,
    ),
    "a charger with no writes left": Site(
        (replace(DUE_CAR, wire="goe", sparing="max_writes_per_day = 4"),),
        ((0, 0.5, 0), (10, 2, 0), (14, 3, 0), (18, 4, 0), (22, 8, 0), (35, 0.5, 0)),
        limit_kw=9,
    ),
    "a wrong clock under a dimming": Site(
        (DUE_CAR,),
        OVEN_AT_20,
        (Mishap("limit", 10, 30, "controlled_limit_kw", 4.2), Mishap("clock back", 15, 0, "", -3600)),
    ),
    "a planner that hangs while the meter is silent": Site(
        (DUE_CAR, Asset("tank", 3)),
        OVEN_AT_20,
        (Mishap("hang", 8, 30), Mishap("silent", 15, 15, "grid")),
        limit_kw=9,
    ),
    "a charger's meter that sticks before an overload": Site(
        (replace(DUE_CAR, metered=True),), OVEN_AT_20, (Mishap("stuck", 12, 20, "car_kw"),), limit_kw=9
    ),
    "a battery that stores the sun by itself while blind": Site(
        (replace(BATTERY, wire="modes"), DUE_CAR),
        OVEN_AT_20,
        (Mishap("silent", 10, 20, "grid"),),
        limit_kw=6,
        sun_kw=7,
    ),
    "a weak, slow battery beside a load meter": Site(
        (replace(BATTERY, reach=0.4, lag_seconds=15), DUE_CAR), OVEN_AT_20, limit_kw=6, meter="load"
    ),
    "a weak battery under a dimming": Site(
        (replace(BATTERY, wire="modes", reach=0.4), DUE_CAR), QUIET_HOME, (DIMMING,), meter="load", soc_pct=12
    ),
    "a deaf battery near its floor under a dimming": Site(
        (replace(BATTERY, wire="modes"), replace(DUE_CAR, metered=False), VAN),
        QUIET_HOME,
        (Mishap("deaf", 1, 30), DIMMING, Mishap("restart", 12)),
        soc_pct=12,
    ),
    "a released load with no meter under a dimming": Site(
        (replace(VAN, metered=False), TANK),
        QUIET_HOME,
        (DIMMING, Mishap("override", 15, 9, "van", "release")),
    ),
    "a released load with a slow meter under a dimming": Site(
        (VAN, TANK), QUIET_HOME, (DIMMING, Mishap("override", 16, 9, "van", "release")), sub_meter_seconds=300
    ),
    "a released load with no meter while blind": Site(
        (replace(VAN, metered=False), TANK),
        QUIET_HOME,
        (Mishap("silent", 10, 20, "grid"), Mishap("override", 15, 9, "van", "release")),
        limit_kw=9,
    ),
    "a meter that falls silent just after the clock is found wrong": Site(
        (VAN, TANK),
        QUIET_HOME,
        (Mishap("clock back", 7, 0, "", -3600), Mishap("silent", 19, 7, "grid")),
        limit_kw=9,
        meter_seconds=30,
    ),
    "an overload just as a paused car is told to resume": Site(
        (replace(VAN, lag_seconds=5), TANK),
        ((0, 0.8, 0), (18, 5, 0)),
        (Mishap("override", 7, 10.9, "van", "off"),),
        limit_kw=6,
        tank_c=42,
    ),
    "a slow meter that dies minutes after the first start": Site(
        (VAN, TANK), QUIET_HOME, (Mishap("silent", 4, 14, "grid"),), limit_kw=9, meter_seconds=60
    ),
    "a car whose need lies at the edge of two amperes": Site(
        (
            Asset("dishes", 2, 0.27, phases=(3,), lag_seconds=5),
            replace(CAR, wire="goe", metered=False, lag_seconds=5, due_kwh=5),
        ),
        ((0, 5.36, 3), (12, 0.8, 0)),
        limit_kw=14,
        fuse_a=25,
        meter="load",
        meter_seconds=5,
    ),
    "a tank that is released before its slow meter has shown its start": Site(
        (replace(TANK, wire="shelly", lag_seconds=5),),
        ((0, 0.8, 0), (25, 5.8, 0), (36, 0.3, 0)),
        (Mishap("failure", 37, 19, "tank"),),
        limit_kw=6,
        meter_seconds=5,
        sub_meter_seconds=60,
    ),
    "a grid meter in the wrong unit beside metered sun": Site(
        (VAN, TANK), QUIET_HOME, limit_kw=14, sun_kw=3, miswired=("grid", 0.001)
    ),
    "a person releases a car just as other assets give way": Site(
        (
            replace(
                CAR,
                due_kwh=3,
                wire="goe",
                sparing="min_interval_seconds = 300",
                lag_seconds=10,
                switches_phases=True,
            ),
            Asset("heater", 2, 1, phases=(2,), lag_seconds=10),
            replace(TANK, lag_seconds=15),
        ),
        ((0, 0.3, 0), (23, 4.47, 0), (31, 6.42, 0), (44, 0.3, 0)),
        (Mishap("override", 46, 4, "car", "release"), Mishap("silent", 44, 6, "tank_kw")),
        limit_kw=6,
        meter="load",
        meter_seconds=5,
        sub_meter_seconds=60,
        sun_kw=3,
        tank_c=46,
    ),
    "a weak car that starts between two readings of its slow meter": Site(
        (replace(DUE_CAR, reach=0.4),),
        ((0, 0.3, 0), (17, 5.4, 0)),
        (Mishap("override", 6, 10, "car", "off"),),
        limit_kw=6,
        meter_seconds=5,
        sub_meter_seconds=300,
        sun_kw=3,
    ),
    "a weak car that changes its phases": Site(
        (Asset("car", 11.04, due_kwh=5, phases=(3, 1, 2), lag_seconds=10, reach=0.4, switches_phases=True),),
        ((0, 8.79, 0), (13, 0.8, 0), (17, 0.3, 3), (26, 6.65, 0), (32, 0.8, 2), (37, 0.8, 3), (49, 9.88, 0)),
        mishaps=(Mishap("failure", 40, 17, "car"), Mishap("request", 43, 18, "car", "cancel")),
        limit_kw=9,
        meter="load",
        sub_meter_seconds=30,
        soc_pct=12,
        tank_c=55,
    ),
    "a reversed grid meter beside a battery that covers a car": Site(
        (
            Asset("car", 11.04, due_kwh=6, wire="goe", sparing="max_writes_per_day = 4", lag_seconds=5),
            Asset("battery", 5, phases=(1,), lag_seconds=15, reach=0.4),
        ),
        ((0, 0.8, 3), (10, 0.8, 0), (16, 6.15, 0), (26, 8.5, 1), (39, 0.8, 3), (53, 0.8, 2)),
        mishaps=(
            Mishap("override", 36, 6, "battery", "charge"),
            Mishap("silent", 44, 7, "grid"),
            Mishap("failure", 13, 16, "car"),
            Mishap("override", 38, 15, "battery", "release"),
            Mishap("limit", 21, 18, "controlled_limit_kw", 4.2),
            Mishap("clock back", 26, 8, "", -3600),
        ),
        sun_kw=7,
        soc_pct=94,
        tank_c=42,
        miswired=("grid", -1),
    ),
    "a car on three phases whose need lies near its least power": Site(
        (
            Asset("van", 3.68, due_kwh=4, phases=(3,), metered=False, lag_seconds=10),
            Asset("heater", 2, due_kwh=1, wire="shelly", phases=(2,)),
            Asset("car", 11.04, due_kwh=3, lag_seconds=10, switches_phases=True),
        ),
        (
            (0, 4.02, 0),
            (8, 0.8, 3),
            (12, 0.8, 3),
            (17, 0.3, 0),
            (26, 2.29, 3),
            (31, 1.63, 2),
            (39, 0.8, 2),
            (48, 0.8, 2),
            (57, 0.8, 3),
        ),
        mishaps=(
            Mishap("failure", 39, 8, "car"),
            Mishap("silent", 10, 17, "car_kw"),
            Mishap("failure", 14, 20, "heater"),
            Mishap("reload", 25, 9, "", 5),
            Mishap("silent", 9, 15, "car_kw"),
            Mishap("silent", 38, 17, "car_kw"),
        ),
        fuse_a=16,
        meter="load",
        meter_seconds=5,
        sun_kw=3,
        soc_pct=94,
        tank_c=46,
    ),
    "a weak car and a battery that step together": Site(
        (
            Asset("dishes", 2, due_kwh=0.27, phases=(3,), metered=False, lag_seconds=5),
            Asset("car", 11.04, due_kwh=6, wire="goe", sparing="min_interval_seconds = 300", reach=0.4),
            Asset("battery", 5, lag_seconds=15),
            Asset("tank", 3, phases=(1,), metered=False, lag_seconds=15),
            Asset("heater", 2, due_kwh=1, phases=(3,), lag_seconds=10),
        ),
        ((0, 0.3, 0), (12, 0.3, 0), (25, 0.3, 0), (33, 0.3, 2), (38, 0.3, 2), (43, 6.05, 0), (52, 0.8, 1)),
        mishaps=(
            Mishap("override", 38, 10, "car", "off"),
            Mishap("override", 46, 3, "battery", "discharge"),
            Mishap("clock", 16, 7, "", 3600),
            Mishap("clock back", 37, 3, "", -3600),
            Mishap("override", 11, 7, "tank", "release"),
            Mishap("limit", 27, 14, "controlled_limit_kw", 4.2),
        ),
        limit_kw=6,
        sun_kw=3,
        tank_c=55,
    ),
    "a battery that takes a set point, with its meter reversed": Site(
        (
            Asset("heater", 2, due_kwh=1, phases=(3,), lag_seconds=10),
            Asset(
                "car",
                11.04,
                due_kwh=2,
                wire="goe",
                sparing="max_writes_per_day = 4",
                phases=(3, 1, 2),
                switches_phases=True,
            ),
            Asset("dishes", 2, due_kwh=0.27, phases=(3,), metered=False),
            Asset("battery", 5, wire="setpoint", lag_seconds=10),
        ),
        (
            (0, 0.8, 0),
            (8, 3.1, 2),
            (17, 3.75, 0),
            (25, 4.41, 3),
            (30, 0.3, 0),
            (39, 0.8, 3),
            (43, 0.3, 1),
            (49, 4.51, 3),
            (55, 0.3, 2),
        ),
        mishaps=(Mishap("limit", 32, 20, "controlled_limit_kw", 0), Mishap("reload", 7, 18, "", 5)),
        limit_kw=6,
        meter_seconds=5,
        sun_kw=3,
        tank_c=46,
        miswired=("battery_power", -1),
    ),
    "a weak car whose step seems whole while the home's use moves": Site(
        (
            Asset("van", 3.68, due_kwh=5, wire="goe", sparing="max_writes_per_day = 4", phases=(3,)),
            Asset("heater", 2, due_kwh=1, wire="shelly", phases=(1,), metered=False, lag_seconds=15),
            Asset("tank", 3, phases=(3,), lag_seconds=15),
            Asset(
                "car",
                11.04,
                due_kwh=2,
                wire="goe",
                sparing="max_writes_per_day = 4",
                lag_seconds=5,
                reach=0.4,
                switches_phases=True,
            ),
            Asset("dishes", 2, due_kwh=0.27, phases=(2,), lag_seconds=10),
        ),
        (
            (0, 5.14, 3),
            (4, 0.3, 2),
            (15, 0.3, 3),
            (26, 4.74, 2),
            (38, 8.48, 0),
            (45, 6.23, 0),
            (50, 8.5, 0),
            (56, 5.59, 2),
        ),
        mishaps=(Mishap("clock back", 13, 8, "", -3600), Mishap("limit", 32, 14, "controlled_limit_kw", 4.2)),
        limit_kw=9,
        meter="load",
        meter_seconds=5,
        sun_kw=7,
        tank_c=55,
    ),
    "a heater that is paused just after its slow meter has reported": Site(
        (
            Asset("battery", 5, wire="setpoint", phases=(1,)),
            Asset(
                "car", 11.04, due_kwh=6, wire="goe", phases=(3, 1, 2), lag_seconds=10, switches_phases=True
            ),
            Asset("heater", 2, due_kwh=1, phases=(2,), lag_seconds=15),
            Asset("van", 3.68, due_kwh=6, phases=(3,), metered=False, lag_seconds=15),
        ),
        (
            (0, 0.8, 3),
            (6, 8.15, 3),
            (15, 4.04, 3),
            (19, 0.3, 2),
            (30, 0.8, 3),
            (34, 0.3, 0),
            (39, 3.78, 0),
            (53, 0.3, 2),
        ),
        mishaps=(
            Mishap("silent", 29, 17, "grid"),
            Mishap("hang", 24, 7),
            Mishap("stuck", 29, 9, "car_kw"),
            Mishap("silent", 39, 15, "grid"),
            Mishap("failure", 21, 19, "battery"),
            Mishap("silent", 48, 18, "car_kw"),
        ),
        limit_kw=9,
        sub_meter_seconds=300,
        sun_kw=7,
        soc_pct=94,
        tank_c=42,
    ),
}
