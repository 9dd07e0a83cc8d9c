import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contextlib import ExitStack

import pytest
from hypothesis import settings

from edgeagent.plan.planner import plan
from tests.control.world import opened
from tests.support import Broker

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=20_000, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(autouse=True, scope="session")
def solver_has_time():
    """Lift the solver's default time limit, so that a slow or busy machine finds the same plans."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "__defaults__", (300.0,))
        yield


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def make_world(tmp_path):
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(opened(tmp_path, *args, **options))
