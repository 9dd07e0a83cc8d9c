"""Reads and stores the accounts. What cannot be read is never written over."""

from edgeagent.cycle.savings import stored_days, updated_days
from edgeagent.cycle.savings_message import savings_message
from edgeagent.cycle.savings_rehearsal import rehearsed_rows
from edgeagent.cycle.savings_terms import TERMS_KEY, with_present
from edgeagent.daemon.storage import Storage
from edgeagent.messages.savings import SavingsMessage
from edgeagent.plan.problem import Problem
from edgeagent.plan.solver.deadline import Stopwatch
from edgeagent.settings import Settings


def update(settings: Settings, storage: Storage, now: float) -> SavingsMessage | None:
    """Work out the open days, store them, and give their sums. None if the stored ones cannot be read."""
    if (books := stored_days(storage.items)) is None or (stored := storage.items(TERMS_KEY[0])) is None:
        return None
    earlier = stored.get(TERMS_KEY[1], [])
    if (terms := with_present(earlier, settings, now)) != earlier:
        storage.add([], {TERMS_KEY: terms})
    for book, kept in books.items():
        books[book] = days = updated_days(book, settings, terms, storage, kept, now)
        changed = (day for day in days if kept.get(day) != days[day])
        storage.add([], {(book.kind, day.isoformat()): days[day].document() for day in changed})
    return savings_message(settings, books, now)


def rehearse(problem: Problem, storage: Storage, clock: Stopwatch) -> None:
    """Note what the agent would have done in this slot of a dry run."""
    terms = with_present(storage.get(*TERMS_KEY) or [], problem.settings, problem.now)
    storage.add(rehearsed_rows(problem, terms, storage, clock))
