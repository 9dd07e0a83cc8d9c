from contextlib import ExitStack

import pytest

from tests.control.world import opened


@pytest.fixture
def make_world(tmp_path):
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(opened(tmp_path, *args, **options))
