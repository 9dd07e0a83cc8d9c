"""The private members of paho that the client relies on. Run these before allowing a newer paho."""

import inspect
import queue
import socket
import ssl

import pytest
import trustme
from paho.mqtt.client import Client

from edgeagent.ingest.decoding import MAX_PAYLOAD_BYTES
from edgeagent.mqtt.client import _CHUNK_BYTES, _KEPT_BYTES, _tls_context, make_client
from edgeagent.settings.site import Mqtt

CONNACK = bytes([0x20, 2, 0, 0])


def publish_packet(payload):
    """An MQTT 3.1.1 PUBLISH at QoS 0 on the topic "t"."""
    body = b"\x00\x01t" + payload
    header, length = bytearray([0x30]), len(body)
    while length > 127:
        length, digit = divmod(length, 128)
        header.append(digit | 0x80)
    return bytes([*header, length]) + body


@pytest.fixture
def connection():
    """A connected client, the broker's end of its socket, and a queue of the payloads that it receives."""
    client, payloads = make_client(Mqtt()), queue.Queue()
    client.on_message = lambda _client, _data, message: payloads.put(bytes(message.payload))
    with socket.create_server(("127.0.0.1", 0)) as server:
        client.connect(*server.getsockname())
        with server.accept()[0] as broker:
            broker.settimeout(20)
            broker.sendall(CONNACK)
            client.loop(20)
            assert client.is_connected()
            yield client, broker, payloads
            client.disconnect()
            client.loop_stop()


def test_paho_has_the_method_that_is_overridden():
    ours, theirs = (
        inspect.signature(vars(kind)["_sock_recv"]) for kind in (type(make_client(Mqtt())), Client)
    )
    assert list(ours.parameters) == list(theirs.parameters)


def test_a_huge_packet_is_truncated_and_the_next_one_is_intact(connection):
    client, broker, payloads = connection
    client.loop_start()
    broker.sendall(publish_packet(bytes(4 * _KEPT_BYTES)) + publish_packet(b"next"))
    assert MAX_PAYLOAD_BYTES < len(payloads.get(timeout=20)) <= _KEPT_BYTES + _CHUNK_BYTES
    assert payloads.get(timeout=20) == b"next"


def test_the_largest_accepted_payload_is_intact(connection):
    client, broker, payloads = connection
    client.loop_start()
    payload = bytes(range(256)) * (MAX_PAYLOAD_BYTES // 256)
    broker.sendall(publish_packet(payload))
    assert payloads.get(timeout=20) == payload


def test_a_home_made_authority_is_not_held_to_python_3_13_s_strict_rules(tmp_path, monkeypatch):
    def strict_context(cafile):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    context = _tls_context(Mqtt(ca_file=str(tmp_path / "ca.pem")))
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)
    assert _tls_context(Mqtt(tls=True)).verify_flags & ssl.VERIFY_X509_STRICT
