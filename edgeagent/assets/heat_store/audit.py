"""Checks the heat stores of a schedule against physics and their config."""

from itertools import pairwise

import numpy as np

from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.plan.audit import KW, only_within_import_limit, slot_edges
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_stores(schedule: Schedule) -> Findings:
    for name, plan in schedule.plans(StorePlan).items():
        yield from _store(schedule, name, plan)
        other = store_of(schedule.problem, name)[0].shares_source_with
        if other in schedule.assets:
            yield from _one_at_a_time(schedule, name, str(other))


def _one_at_a_time(schedule: Schedule, *names: str) -> Findings:
    shares = sum(schedule.assets[n].power_kw / store_of(schedule.problem, n)[0].power_kw for n in names)
    runs = sorted(run for name in names for run in schedule.assets[name].runs)
    apart = all(earlier.end < later.start + 1 for earlier, later in pairwise(runs))
    yield f"{' and '.join(names)} are served one at a time", (shares < 1 + KW) & apart


def _store(schedule: Schedule, name: str, plan: StorePlan) -> Findings:
    (store, outlook), edges = store_of(schedule.problem, name), slot_edges(schedule)
    hours = np.diff(edges) / 3600
    if store.source != "network":
        overridden = edges[:-1] < schedule.problem.overrides.get(name, ("", 0))[1]
        yield from only_within_import_limit(schedule, name, np.where(overridden, 0, plan.power_kw))
    kwh_per_c, ambient_c = store.volume_litres * 4.186 / 3600, min(20, store.min_c)
    before_c = np.r_[outlook.temperature_c, plan.temperature_c[:-1]]
    cooling = store.loss_kwh_per_day / 24 / (store.max_c - ambient_c) * hours / kwh_per_c
    after_c = ambient_c + (before_c - ambient_c) * np.exp(-cooling)
    after_c += (plan.power_kw * outlook.cop - outlook.draw_kw) * hours / kwh_per_c
    yield (
        f"{name}'s temperature follows its heat",
        (np.abs(after_c - plan.temperature_c) < 0.05) | (after_c < 10),
    )
    yield (
        f"{name}'s power is within its limits",
        (plan.power_kw > -KW) & (plan.power_kw < store.power_kw + KW),
    )
    begins, _, ends = outlook.boost or (0, 0, 0)
    boosted = (edges[1:] > begins) & (edges[:-1] < ends)
    most_c = np.where(boosted, max(store.max_c, (store.boost_c or 0) + 0.5), store.max_c)
    yield f"{name} is not heated over max_c", (plan.power_kw < KW) | (after_c < most_c + 0.05)
