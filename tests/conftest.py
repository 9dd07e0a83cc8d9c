import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contextlib import ExitStack

import pytest
from hypothesis import settings

from tests.control.world import opened
from tests.support import Broker

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=20_000, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


def pytest_collection_modifyitems(items):
    """A test that starts a broker, the daemon or a browser is slow without saying so."""
    for item in items:
        if {"broker", "make_daemon", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def make_world(tmp_path):
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(opened(tmp_path, *args, **options))
