import gzip
import http.client
import logging
import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest

from edgeagent.tools.demo.broker import free_port
from edgeagent.web import listener, server
from edgeagent.web.server import WebServer
from tests.support import site
from tests.web import views


def ask(served, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", served.port, timeout=20)) as connection:
        connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        reply = connection.getresponse()
        reply.body = reply.read()
        return reply


def connect(served):
    return socket.create_connection(("127.0.0.1", served.port), timeout=20)


def test_healthz_follows_the_daemon(serve):
    served = serve()
    assert (ask(served, "/healthz").status, ask(served, "/healthz?from=probe").body) == (200, b"ok\n")
    served.view = views.view(alive=False)
    assert ask(served, "/healthz").status == 503


def test_a_warning_is_not_a_failed_health_check(serve):
    assert ask(serve(views.view(health=views.health(views.STALE))), "/healthz").status == 200


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:8421", "127.0.0.1:9000", "[::1]:8421", "[::1]"])
def test_loopback_names_are_welcome_on_any_port(serve, host):
    assert ask(serve(), "/healthz", Host=host).status == 200


def test_a_foreign_host_header_is_refused_on_loopback(serve):
    served = serve()
    for host in ("example.org", "localhost.example.org", "127.0.0.1.example.org:8421", "192.0.2.1", ""):
        for path in ("/", "/metrics", "/healthz"):
            reply = ask(served, path, Host=host)
            assert reply.status == 403
            assert b"washer" not in reply.body


def test_it_is_read_only_and_serves_no_other_file(serve):
    served = serve()
    assert {ask(served, "/", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    assert {ask(served, path).status for path in ("/../server.py", "/static/style.css", "/x")} == {404}
    head = ask(served, "/", "HEAD")
    assert (head.status, head.body) == (200, b"")


def test_only_clients_that_ask_for_gzip_get_it(serve):
    served = serve()
    plain, zipped = ask(served, "/library.js"), ask(served, "/library.js", Accept_Encoding="gzip, br")
    assert b"Chart.js v4" in plain.body[:100]
    assert gzip.decompress(zipped.body) == plain.body
    assert [int(reply.headers["Content-Length"]) for reply in (plain, zipped)] == [
        len(plain.body),
        len(zipped.body),
    ]
    assert zipped.headers["Content-Encoding"] == "gzip"
    assert "default-src 'none'" in ask(served).headers["Content-Security-Policy"]


def test_many_requests_cause_one_rendering(serve, monkeypatch):
    served = serve()
    monkeypatch.setattr(server, "FRESH_SECONDS", 3600)
    first = ask(served).body
    served.view = views.starting()
    assert {ask(served, f"/?{n}").body for n in range(20)} == {first}


def test_slow_clients_take_few_threads_and_make_way(serve, monkeypatch):
    monkeypatch.setattr(listener, "CROWDED_SECONDS", 0.2)
    served = serve()
    with ExitStack() as stack:
        for _ in range(3 * listener.MAX_CLIENTS):
            stack.enter_context(connect(served)).sendall(b"GET / HTTP/1.1\r\nHost: loc")
        assert ask(served, "/healthz").status == 200
        serving = [thread for thread in threading.enumerate() if "process_request" in thread.name]
        assert len(serving) <= listener.MAX_CLIENTS + 1  # one may be on its way out


def test_a_burst_of_good_clients_is_served_in_full(serve):
    served = serve()
    with ExitStack() as stack:
        clients = [stack.enter_context(connect(served)) for _ in range(3 * listener.MAX_CLIENTS)]
        for client in clients:
            client.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert all(client.makefile("rb").read().endswith(b"ok\n") for client in clients)


def test_a_client_that_keeps_dripping_is_cut_off(serve, monkeypatch):
    monkeypatch.setattr(listener, "CLIENT_SECONDS", 0.2)
    with connect(serve()) as client, pytest.raises(ConnectionError):
        for _ in range(1000):
            client.sendall(b"G")
            time.sleep(0.02)


def test_a_long_head_is_refused(serve):
    with connect(serve()) as client:
        client.sendall(b"GET / HTTP/1.1\r\nCookie: ".ljust(listener.MAX_HEAD_BYTES, b"x"))
        assert client.recv(100).startswith(b"HTTP/1.0 431")


def test_nonsense_is_not_logged_and_stops_nothing(serve, capfd):
    served = serve()
    for junk in (b"\x16\x03\x01\x02\x00\r\n\r\n", b"\r\n", b"GET\r\n\r\n", b"GET / HTTP/9.9\r\n\r\n", b""):
        with connect(served) as client:
            client.sendall(junk)
    assert ask(served, "/healthz").status == 200
    assert capfd.readouterr().err == ""


def test_a_page_that_fails_is_logged_once_and_leaves_the_server_up(serve, caplog):
    served = serve(views.view(forecasts={"base_load": views.forecast(start="never")}))
    with caplog.at_level(logging.ERROR):
        assert [ask(served, path).status for path in ("/", "/", "/healthz")] == [500, 500, 200]
    assert len(caplog.records) == 1


def test_a_taken_port_is_an_os_error_and_a_stop_frees_it(serve):
    served = serve()
    second = WebServer(site(f"[web]\nport = {served.port}"), views.starting)
    with pytest.raises(OSError, match="in use"):
        second.start()
    assert served.server.alive and not second.alive
    with connect(served):
        served.server.stop()
    assert not served.server.alive
    second.start()
    second.stop()


@pytest.mark.parametrize(
    ("host", "shown"), [("0.0.0.0", "127.0.0.1"), ("::1", "[::1]"), ("localhost", "localhost")]
)
def test_the_address_can_be_opened(host, shown):
    port = free_port()
    assert (
        WebServer(site(f'[web]\nhost = "{host}"\nport = {port}'), views.starting).url
        == f"http://{shown}:{port}/"
    )
