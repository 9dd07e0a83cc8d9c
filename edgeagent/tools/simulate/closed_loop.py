"""The closed loop: simulated devices run, their meters report to an agent, and the devices hear its commands.

`simulate`, the demo and the tests all run this one. They differ in how the readings reach the agent.
"""

from collections.abc import Callable, Iterable, Mapping

from edgeagent.assets.device import Conditions, HeardCommand
from edgeagent.tools.simulate.meters import Meters
from edgeagent.tools.simulate.site import Flows, SimulatedSite

# From the time and the readings by input, to (topic, command) for each command that has come since.
Agent = Callable[[float, Mapping[str, float]], Iterable[tuple[str, HeardCommand]]]


class ClosedLoop:
    """Without `meters`, each input is read exactly at each look."""

    def __init__(self, site: SimulatedSite, agent: Agent, meters: Meters | None = None) -> None:
        self.site, self.meters, self._agent = site, meters, agent

    def tick(self, now: float, seconds: float, conditions: Conditions) -> Flows:
        """Let the seconds from `now` pass, and then let the agent look at what flowed."""
        flows = self.site.run(now, seconds, conditions)
        self.look(now + seconds, flows)
        return flows

    def look(self, now: float, flows: Flows, heard_at: float | None = None) -> None:
        truth = self.site.readings(flows)
        for topic, command in self._agent(now, self.meters.report(now, truth) if self.meters else truth):
            self.site.hear(topic, command, now if heard_at is None else heard_at)
