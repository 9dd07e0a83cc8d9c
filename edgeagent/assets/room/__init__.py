"""Rooms: heated or cooled spaces, steered by their thermostats' set points."""

from edgeagent.assets.kind import AssetKind
from edgeagent.assets.room.audit import audit_rooms
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.control import make_room_controls
from edgeagent.assets.room.device import SimulatedRoom
from edgeagent.assets.room.output import RoomRules
from edgeagent.assets.room.own_rule import OwnSetpoint
from edgeagent.assets.room.plan import RoomLearning, RoomPlanner
from edgeagent.assets.room.show import RoomShow

KIND = AssetKind(
    Room,
    RoomPlanner(),
    audit_rooms,
    make_room_controls,
    SimulatedRoom,
    RoomShow(),
    RoomRules,
    own_rule=OwnSetpoint(),
    learning=RoomLearning(),
)
