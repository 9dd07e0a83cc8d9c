"""The kinds of job in a load's stored state."""

import json

from edgeagent.assets.load.job_book import Entry, JobBook
from tests.plan.sites import HOUR, MONDAY, load
from tests.support import site

SETTINGS = site(load("boiler", 2, 60, more="interruptible = true"))


def book(state):
    return JobBook(SETTINGS.assets["boiler"], SETTINGS.site.calendar, json.loads(json.dumps(state)), 2)


def kinds(found):
    return sorted(entry.kind for entry in found.pending(MONDAY, MONDAY + HOUR))


def test_state_from_before_jobs_had_a_kind_is_read():
    times = {"earliest": MONDAY, "deadline": MONDAY + 5 * HOUR, "energy_kwh": 1}
    entries = [{"key": key, **times} for key in ("#1", "@2026-01-05", "2026-01-05")]
    old = book({"entries": entries, "closed": ["@2026-01-06", "2026-01-06"]})
    assert kinds(old) == kinds(book(old.state())) == ["extra", "target", "window"]
    old.forget_cancelled_targets()
    assert old.state()["closed"] == ["2026-01-06"]


def test_the_kind_does_not_depend_on_the_key():
    first, target = book({}), Entry("morning", "target", MONDAY, MONDAY + HOUR, 1)
    first.set_target(target, MONDAY)
    restarted = book(first.state())
    assert restarted.target(MONDAY) == target
    restarted.close(target)
    restarted = book(restarted.state())
    restarted.forget_cancelled_targets()
    assert restarted.state()["closed"] == []
