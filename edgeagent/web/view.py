"""What the page and the metrics may know of a running daemon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from edgeagent.assets.show import PastLevel
from edgeagent.core.series import Series
from edgeagent.cycle.cooling import Cooling
from edgeagent.cycle.meters import MeterReport
from edgeagent.cycle.review import Review
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.cycle.score import Score
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.cooling import CoolingMessage
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.health import HealthMessage
from edgeagent.messages.savings import SavingsMessage
from edgeagent.record.recent import RecentCommand


@dataclass(frozen=True)
class View:
    """Finished values only, so that serving a client never touches the control loop or the disk."""

    now: float
    alive: bool  # the daemon's threads and its cycle
    health: HealthMessage | None
    schedule: ScheduleMessage | None
    commands: Mapping[str, CommandMessage]  # as sent, by topic, such as "battery/home/command"
    forecasts: Mapping[str, ForecastMessage]  # without the single meters of a wildcard input
    measured: Mapping[str, Series]  # the last 24 hours before each forecast
    scores: Mapping[str, Score]  # of the last RECENT_DAYS, once there are any
    savings: SavingsMessage | None = None
    yesterday: Review | None = None
    recent_commands: Sequence[RecentCommand] = ()  # of the last day, the oldest first
    is_connected: bool = True  # to the broker
    peak_saving: float = 0.0  # the part of the schedule's estimated saving that is a monthly demand charge
    meter_values: Mapping[str, float | None] = field(default_factory=dict)  # under wildcards; None if silent
    meters: Mapping[str, MeterReport] = field(default_factory=dict)
    cooling: Mapping[str, Cooling] = field(default_factory=dict)  # of heat inputs and their meters
    cooling_ranks: CoolingMessage | None = None
    past_levels: Mapping[str, PastLevel] = field(default_factory=dict)  # of the last day, by asset
