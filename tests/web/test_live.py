"""The page and the Home Assistant entities of the real daemon, on a real broker."""

import socket
from contextlib import ExitStack, closing

import pytest

from edgeagent.tools.demo.broker import free_port
from tests.daemon.rig import HOME, Daemon, online
from tests.web.browser import direct


@pytest.fixture
def running(broker, tmp_path):
    """The bus, and the page's port, once the battery is planned."""
    port, bus = free_port(), broker.listen()
    tables = f"{HOME}[web]\nport = {port}\n[home_assistant]\ndiscovery = true"
    with closing(Daemon(tmp_path, broker.port, tables)) as daemon:
        daemon.start()
        online(bus).send("soc", 64)
        bus.send("meter", 500)
        bus.expect("schedule", lambda schedule: "home" in schedule["batteries"])
        yield bus, port


def test_a_new_site_shows_its_first_plan(browser, running):
    _, port = running
    browser.open(f"http://127.0.0.1:{port}/")
    browser.wait_for("refresh().then(() => document.body.innerText.includes('Battery charge'))")
    assert "64 %" in browser.text(".asset")
    assert "no_history" in browser.text("#warnings")
    assert browser.complaints() == []


def test_a_button_is_obeyed_while_slow_clients_crowd_the_page(running):
    bus, port = running
    entities = bus.expect("/config")["components"]
    button = entities["load-washer-run"]
    with ExitStack() as stack:
        for request in [b"GET /library.js HTTP/1.0\r\n\r\n", b"GET / HT"] * 8:  # never read; never finished
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
        bus.send(button["command_topic"], button["payload_press"])
        assert bus.expect(entities["load-washer-answer"]["state_topic"])["accepted"]
        bus.expect("schedule", lambda schedule: schedule["loads"]["washer"]["runs"])
        with direct.open(f"http://127.0.0.1:{port}/healthz", timeout=30) as reply:
            assert reply.status == 200
    for entity in entities.values():
        assert entity["platform"] == "button" or bus.expect(entity["state_topic"])
