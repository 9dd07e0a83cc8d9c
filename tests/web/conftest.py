from types import SimpleNamespace

import pytest

from edgeagent.tools.demo.broker import free_port
from edgeagent.web import server
from tests.support import site
from tests.web import views
from tests.web.browser import CHROMIUM, DRIVER, Browser


@pytest.fixture(scope="session")
def browser():
    if not (CHROMIUM and DRIVER):
        pytest.skip("Chromium and chromedriver are not installed")
    running = Browser()
    yield running
    running.close()


@pytest.fixture
def serve(monkeypatch):
    """Starts a server. Setting `.view` on the result changes what it shows at once."""
    monkeypatch.setattr(server, "FRESH_SECONDS", 0)
    started = []

    def start(view=None, config=views.HOME):
        served = SimpleNamespace(view=view or views.view(), port=free_port())
        served.server = server.WebServer(site(f"{config}\n[web]\nport = {served.port}"), lambda: served.view)
        served.server.start()
        started.append(served.server)
        served.url = served.server.url
        return served

    yield start
    for running in started:
        running.stop()
