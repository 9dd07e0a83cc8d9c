"""A room's comfort in words, which stand beside any saving."""

from collections.abc import Mapping

from edgeagent.messages.savings import Comfort

_NOTICED_DEGREE_HOURS = 0.05  # less would be printed as 0.0


def comfort_losses(rooms: Mapping[str, Comfort]) -> list[str]:
    """A sentence for each room that was ever colder than on its thermostat, or for cooling warmer."""
    return [loss for name, each in rooms.items() if (loss := _loss(name, each))]


def _loss(name: str, room: Comfort) -> str | None:
    sides = [("colder", room.colder_degree_hours), ("warmer", room.warmer_degree_hours)]
    (worse, lost), (better, gained) = sides if room.mode == "heat" else sides[::-1]
    if lost < _NOTICED_DEGREE_HOURS:
        return None
    amounts = f"{lost:.1f} degree-hours {worse}, and {gained:.1f} {better}"
    if (mean_c := round((lost - gained) / room.hours, 2)) <= 0:
        return (
            f'The room "{name}" was at times {worse} than on its thermostat, but not on average ({amounts}).'
        )
    return (
        f'The room "{name}" was {worse} than on its thermostat, by {mean_c:.2f} degrees on average '
        f"({amounts}). Some or all of any saving comes from that."
    )
