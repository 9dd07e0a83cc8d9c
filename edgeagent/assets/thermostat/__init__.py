"""Loads with a thermostat of their own and no sensor. They share the config table and topics of loads."""

from edgeagent.assets.kind import AssetKind
from edgeagent.assets.thermostat.audit import audit_thermostats
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.control import make_thermostat_controls
from edgeagent.assets.thermostat.device import SimulatedHeater
from edgeagent.assets.thermostat.output import ThermostatRules
from edgeagent.assets.thermostat.own_rule import NeverPaused
from edgeagent.assets.thermostat.plan import ThermostatPlanner
from edgeagent.assets.thermostat.show import ThermostatShow

KIND = AssetKind(
    ThermostatLoad,
    ThermostatPlanner(),
    audit_thermostats,
    make_thermostat_controls,
    SimulatedHeater,
    ThermostatShow(),
    output=ThermostatRules,
    own_rule=NeverPaused(),
)
