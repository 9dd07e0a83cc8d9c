import pytest

from tests.daemon.feed_server import KEY, feed_servers
from tests.daemon.rig import Daemon


@pytest.fixture
def make_daemon(tmp_path):
    made = []

    def make(port, *args, **kwargs):
        made.append(Daemon(tmp_path / f"site{len(made)}", port, *args, **kwargs))
        return made[-1]

    yield make
    for daemon in made:
        daemon.close()


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("FEED_KEY", KEY)
    with feed_servers() as start:
        yield start
