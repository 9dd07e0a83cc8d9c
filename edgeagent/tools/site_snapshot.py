"""A site as the daemon last left it in the history, for commands that run beside the daemon."""

from edgeagent.core.records import Reading, Snapshot
from edgeagent.history import History
from edgeagent.ingest.intake import Intake
from edgeagent.settings import Settings


def stored_snapshot(settings: Settings, history: History, now: float) -> Snapshot:
    """Live readings are those that the daemon held fresh when it last wrote."""
    written_at = history.get("state", "clock") or 0  # an idle battery's reading may be far older
    live = {
        name: Reading(value, at)
        for name, (value, at) in (history.get("state", "live") or {}).items()
        if name in settings.inputs and now - max(at, written_at) <= settings.inputs[name].max_age_seconds
    }
    intake = Intake(settings, history.get("state", "intake"))
    return Snapshot(now, history, live, intake.weather_is_stale(now), intake.register_steps_kwh())
