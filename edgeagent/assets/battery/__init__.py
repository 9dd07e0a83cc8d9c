"""Batteries, which are commanded by a band of power."""

from edgeagent.assets.battery.audit import audit_batteries
from edgeagent.assets.battery.charge_check import ChargeCheck
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.control import make_battery_controls
from edgeagent.assets.battery.device import SimulatedBattery
from edgeagent.assets.battery.output import BatteryRules
from edgeagent.assets.battery.own_rule import SelfConsumption
from edgeagent.assets.battery.plan import BatteryPlanner
from edgeagent.assets.battery.show import BatteryShow
from edgeagent.assets.kind import AssetKind

KIND = AssetKind(
    Battery,
    BatteryPlanner(),
    audit_batteries,
    make_battery_controls,
    SimulatedBattery,
    BatteryShow(),
    output=BatteryRules,
    level_check=ChargeCheck,
    own_rule=SelfConsumption(),
)
