"""Loads that are on or off, and have jobs to do by a deadline."""

from edgeagent.assets.kind import AssetKind
from edgeagent.assets.load.audit import audit_loads
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.control import make_load_controls
from edgeagent.assets.load.device import SimulatedLoad
from edgeagent.assets.load.own_rule import AtOnce
from edgeagent.assets.load.plan import LoadPlanner
from edgeagent.assets.load.show import LoadShow

KIND = AssetKind(
    Load, LoadPlanner(), audit_loads, make_load_controls, SimulatedLoad, LoadShow(), own_rule=AtOnce()
)
