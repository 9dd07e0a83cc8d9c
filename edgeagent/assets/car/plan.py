"""Plans the charging of cars: what the present visit needs, and what later ones are expected to."""

from collections.abc import Iterator
from dataclasses import replace

from edgeagent.assets.car.builder import ChargeBuilder
from edgeagent.assets.car.config import Car
from edgeagent.assets.car.gauge import USUAL_TRIP_PCT
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.car.visits import expected_presence, usual_charge_kwh
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.later_prices import with_later_price
from edgeagent.assets.load.plan import LoadPlanner
from edgeagent.assets.load.types import Job
from edgeagent.core.series import Ints, Slots
from edgeagent.plan.problem import AssetOutlook
from edgeagent.plan.protocols import PlanInputs


class CarPlanner(LoadPlanner):
    outlook_type = CarOutlook
    builder_type = ChargeBuilder

    def outlook(self, name: str, config: Load, inputs: PlanInputs) -> AssetOutlook:
        assert isinstance(config, Car)
        car = _with_readings(
            replace(inputs.planner_input(name, CarOutlook) or CarOutlook(config), config=config), inputs
        )
        if config.plugged_input:
            car = replace(
                car, present=expected_presence(config, inputs, bool(car.is_connected), car.away_seconds)
            )
        open_jobs = [job for each in car.jobs if (job := _once_it_has_come(each, car, inputs))]
        open_jobs = _within_headroom(open_jobs, car, inputs.now)
        open_jobs += _later_targets(name, car, inputs, sum(job.energy_kwh for job in open_jobs))
        spare_kwh = min(
            car.spare_kwh, _headroom_kwh(car) - sum(j.energy_kwh for j in open_jobs if not j.expected)
        )
        priced = tuple(with_later_price(job, config, inputs) for job in open_jobs)
        return replace(car, jobs=priced, spare_kwh=max(spare_kwh, 0.0))


def _with_readings(car: CarOutlook, inputs: PlanInputs) -> CarOutlook:
    """The outlook, with live readings for the plug and the charge where control has none yet."""
    config, is_connected = car.config, car.is_connected
    if is_connected is None:
        is_connected = not config.plugged_input or bool(inputs.live(config.plugged_input))
    soc_pct = inputs.live(config.soc_input) if car.soc_pct is None else car.soc_pct
    return replace(car, is_connected=is_connected, soc_pct=soc_pct)


def _headroom_kwh(car: CarOutlook) -> float:
    """The energy that it can still take. With no state of charge, one charge is a fair guess."""
    if car.soc_pct is None:
        return car.config.run_kwh
    return max(0.0, car.full_pct - car.soc_pct) * car.config.kwh_per_pct


def _within_headroom(open_jobs: list[Job], car: CarOutlook, now: float) -> list[Job]:
    """The jobs, with the open and requested ones cut to the energy that the car's battery can take."""
    if car.soc_pct is None:
        return open_jobs
    found, headroom_kwh = [], (100 - car.soc_pct) * car.config.kwh_per_pct
    for job in open_jobs:
        if job.earliest <= now or job.kind == "extra":
            job = replace(job, energy_kwh=min(job.energy_kwh, headroom_kwh))
            headroom_kwh -= job.energy_kwh
        found += [job] if job.energy_kwh > 0.01 else []
    return found


def _arrivals(car: CarOutlook, slots: Slots) -> Ints:
    """The instants at which it is expected to come back."""
    if car.present is None:
        return slots.starts[:0]
    return slots.starts[1:][car.present[1:] & ~car.present[:-1]]


def _once_it_has_come(job: Job, car: CarOutlook, inputs: PlanInputs) -> Job | None:
    """The job, starting at the car's expected arrival. None if that is after the deadline."""
    slots = inputs.slots
    opens = min(max(0, slots.index(job.earliest)), slots.count - 1)
    if car.present is None or car.present[: opens + 1].all():
        return job
    if car.present[opens]:
        return replace(job, expected=True)
    arrivals = _arrivals(car, slots)
    in_time = arrivals[(arrivals > job.earliest) & (arrivals < job.deadline)]
    return replace(job, earliest=float(in_time[0]), expected=True) if len(in_time) else None


def _later_targets(name: str, car: CarOutlook, inputs: PlanInputs, jobs_kwh: float) -> Iterator[Job]:
    """A job for each target after `settled_until`. Each expected absence uses up a usual trip."""
    config, slots = car.config, inputs.slots
    if config.target_soc_pct is None or car.soc_pct is None:
        return
    trip_pct = car.trip_pct
    if trip_pct is None:
        usual_kwh = usual_charge_kwh(config, inputs)
        trip_pct = USUAL_TRIP_PCT if usual_kwh is None else usual_kwh / config.kwh_per_pct
    soc_pct, since = car.soc_pct + jobs_kwh / config.kwh_per_pct, max(inputs.now, car.settled_until)
    arrivals = _arrivals(car, slots)
    trips_end = arrivals if car.is_connected else arrivals[1:]  # the present trip is in `soc_pct` already
    trips_counted = 0
    for key, due in config.targets(inputs.settings.site.calendar, since):
        if due > slots.end:
            return
        trips = int((trips_end < due).sum())
        soc_pct, trips_counted = max(0.0, soc_pct - (trips - trips_counted) * trip_pct), trips
        earliest = max([since, *arrivals[arrivals < due].tolist()])
        energy_kwh = (config.target_soc_pct - soc_pct) * config.kwh_per_pct
        job = _once_it_has_come(Job(key, "target", name, earliest, due, energy_kwh), car, inputs)
        if job and energy_kwh > config.kwh_per_pct:
            soc_pct = config.target_soc_pct
            yield job
        since = due
