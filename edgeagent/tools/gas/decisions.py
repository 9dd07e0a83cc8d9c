"""What an operator has decided about a day's nomination."""

from dataclasses import dataclass, replace
from typing import Any, Self

from edgeagent.tools.gas.nomination import Nomination

KIND = "nomination"  # of the documents in the history, whose keys are "<series>:<day>"


@dataclass(frozen=True)
class Decision:
    accepted: bool
    at: int
    nomination: Nomination


@dataclass(frozen=True)
class DayRecord:
    """The proposal last shown, and every decision. The operator decides on exactly what was shown."""

    proposal: Nomination | None = None
    decisions: tuple[Decision, ...] = ()

    @property
    def accepted(self) -> Decision | None:
        """The latest acceptance. Rejecting a later proposal leaves it standing."""
        return next((decision for decision in reversed(self.decisions) if decision.accepted), None)

    def proposing(self, nomination: Nomination) -> Self:
        return replace(self, proposal=nomination)

    def deciding(self, nomination: Nomination, accepted: bool, now: float) -> Self:
        return type(self)(None, (*self.decisions, Decision(accepted, int(now), nomination)))

    def to_json(self) -> dict[str, Any]:
        return {
            "proposal": self.proposal and self.proposal.to_json(),
            "decisions": [
                vars(decision) | {"nomination": decision.nomination.to_json()} for decision in self.decisions
            ],
        }

    @classmethod
    def from_json(cls, value: Any) -> Self:
        if value is None:
            return cls()
        decisions = (
            Decision(d["accepted"], d["at"], Nomination.from_json(d["nomination"]))
            for d in value["decisions"]
        )
        return cls(value["proposal"] and Nomination.from_json(value["proposal"]), tuple(decisions))
