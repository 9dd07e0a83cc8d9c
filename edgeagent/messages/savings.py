"""The `savings` message, and the sums that `edgeagent savings` prints."""

from typing import Literal

from pydantic import Field

from edgeagent.messages.base import Message, Part, Time

RoomMode = Literal["heat", "cool"]


class Comfort(Part):
    """A room's temperature. `own_` figures are with its thermostat at its own set point."""

    mode: RoomMode
    """Whether it is heated or cooled."""
    hours: float
    """The time that counts, in the months in which it is steered."""
    mean_c: float
    """Its mean temperature."""
    own_mean_c: float
    """The same on its own rule."""
    degree_hours: float
    """Outside the comfort band, on either side."""
    own_degree_hours: float
    """The same on its own rule."""
    colder_degree_hours: float
    """By which it was colder than on its own rule, in the times when it was."""
    warmer_degree_hours: float
    """By which it was warmer, likewise."""


class Saved(Part):
    """Over the time that the agent ran. `own_` figures are with each asset on its own rule."""

    saving: float
    """`own_bill - bill + stored + own_demand_charge - demand_charge`. A loss is negative."""
    hours: float
    """The time that counts."""
    bill: float
    """For the metered energy, without demand charges."""
    own_bill: float
    """The same on the own rules."""
    stored: float
    """The worth of the energy left in batteries, stores and rooms, beyond what the own rules leave."""
    demand_charge: float
    """In proportion to the hours that count."""
    own_demand_charge: float
    """The same on the own rules."""
    peak_kw: float
    """The highest mean import of a billing interval."""
    own_peak_kw: float
    """The same on the own rules."""
    would_save: float = 0
    """What the agent would have saved in the hours of a dry run. No figure above has those hours."""
    dry_run_hours: float = 0
    """The time of a dry run that counts."""
    dry_run_bill: float = 0
    """The metered bill of those hours, with their part of any demand charge."""
    rooms: dict[str, Comfort] = Field(default_factory=dict)
    """The comfort that went with the saving, by room."""
    comfort_losses: list[str] = Field(default_factory=list)
    """A sentence for each room that was colder than on its thermostat, or for cooling warmer."""


class SavingsMessage(Message):
    """What the agent has saved, by the meters. It is renewed each hour."""

    issued_at: Time
    """When it was worked out."""
    currency: str | None
    """From `site.currency`."""
    today: Saved
    """So far."""
    yesterday: Saved
    """The local day before."""
    month: Saved
    """This calendar month so far."""
    total: Saved
    """Since the first day."""
