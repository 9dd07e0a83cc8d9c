"""Cars. They build on loads, whose config table, topics and jobs they share."""

from edgeagent.assets.car.audit import audit_cars
from edgeagent.assets.car.config import Car
from edgeagent.assets.car.control import make_car_controls
from edgeagent.assets.car.device import SimulatedCar
from edgeagent.assets.car.plan import CarPlanner
from edgeagent.assets.car.show import CarShow
from edgeagent.assets.kind import AssetKind
from edgeagent.assets.load.own_rule import AtOnce

KIND = AssetKind(Car, CarPlanner(), audit_cars, make_car_controls, SimulatedCar, CarShow(), own_rule=AtOnce())
