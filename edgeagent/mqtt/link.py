"""The daemon's connection to its broker."""

import logging
import ssl
import sys
import threading
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edgeagent.core.errors import Notice, UserError
from edgeagent.core.topics import exact_first, has_wildcard
from edgeagent.mqtt.client import load_credentials, make_client
from edgeagent.mqtt.command_check import CommandCheck
from edgeagent.mqtt.inbox import Inbox, Received
from edgeagent.mqtt.other_agents import OtherAgents
from edgeagent.settings import Settings

log = logging.getLogger(__name__)

KEEPALIVE_SECONDS = 30


class Link:
    """A connection that reconnects by itself, and then republishes the latest of each retained topic.

    All but `deliver` go out at QoS 0 and only while connected. paho would queue QoS 1 without bound
    during an outage, and deliver stale commands afterwards.
    """

    def __init__(self, settings: Settings, topics: Iterable[str], wake: threading.Event) -> None:
        self.inbox = Inbox(wake)
        self.connected = False
        self.connections = 0  # counts connects, so that callers know when to send everything again
        self._fault: Notice | None = None
        self._settings, self._site_name = settings.mqtt, settings.site.name
        self._broker = f"{settings.mqtt.host}:{settings.mqtt.broker_port}"
        self._status_topic = f"{settings.prefix}/status"
        self._prefix, self._health_topic = settings.prefix, f"{settings.prefix}/health"
        self._topics = set(topics)
        self._own_topics = {self._health_topic, f"{self._prefix}/+/command", f"{self._prefix}/+/+/command"}
        self._others, self._commands = OtherAgents(), CommandCheck(settings.mqtt, self.send)
        self.run_id = self._others.own_run_id
        self._wake = wake
        self._retained: dict[str, bytes] = {}  # packed, since each of hundreds of meters has a forecast
        self._deliveries: list[MQTTMessageInfo] = []
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        # A fixed id makes the broker end a dead connection, with its will, before it accepts the new one.
        client_id = settings.mqtt.client_id or f"edgeagent-{zlib.crc32(settings.prefix.encode()):08x}"
        self._client = client = make_client(settings.mqtt, client_id)
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_subscribe = self._on_disconnect, self._on_subscribe
        client.on_pre_connect, client.on_message = self._on_pre_connect, self._on_message

    def start(self) -> None:
        self._client.connect_async(self._settings.host, self._settings.broker_port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    @property
    def alive(self) -> bool:
        """Whether paho's thread runs. `is_connected()` stays true after it has died."""
        return self._thread is None or self._thread.is_alive()

    def warnings(self, monotonic: float) -> list[Notice]:
        found = []
        if self._others.is_one_running(monotonic):
            message = f"Another agent publishes under {self._prefix}. Stop one, or change its site.name."
            found.append(Notice("second_agent", self._site_name, message))
        found += [self._fault] if self._fault else []
        if self.connected and (refused := self._commands.refused(monotonic)):
            message = (
                f"The broker at {self._broker} drops the commands on {', '.join(refused)}. Check its ACL."
            )
            found.append(Notice("commands_refused", "mqtt", message))
        if self.inbox.dropped_at is not None and monotonic - self.inbox.dropped_at < 600:
            message = "Messages came faster than they could be read, and some were dropped. Find the flood."
            found.append(Notice("messages_dropped", "mqtt", message))
        return found

    def send(self, topic: str, payload: str) -> None:
        if self.connected:
            if self._is_command(topic):
                self._commands.sent(topic, payload)
            self._client.publish(topic, payload)

    def deliver(self, topic: str, payloads: Iterable[str]) -> None:
        """Publish at QoS 1. paho keeps these through an outage, so send no more until `has_delivered`."""
        self._deliveries = [self._client.publish(topic, payload, qos=1) for payload in payloads]
        for delivery in self._deliveries:
            if delivery.rc == MQTTErrorCode.MQTT_ERR_NO_CONN:  # it is queued, yet would never count as sent
                delivery.rc = MQTTErrorCode.MQTT_ERR_SUCCESS

    @property
    def has_delivered(self) -> bool:
        """Whether the broker has confirmed all of the last `deliver`."""
        return all(delivery.is_published() for delivery in self._deliveries)

    def retain(self, topic: str, payload: str) -> None:
        """Publish a retained message now if connected, and again after each reconnect."""
        with self._lock:
            self._retained[topic] = zlib.compress(payload.encode(), 1)
            if self.connected:
                self._client.publish(topic, payload, retain=True)

    def listen_to(self, topics: Iterable[str]) -> None:
        """Subscribe to these topics in place of the present ones."""
        before, self._topics = self._topics, set(topics)
        if dropped := sorted(before - self._topics - self._own_topics):
            self._client.unsubscribe(dropped)
        self.resubscribe()

    def resubscribe(self) -> None:
        """Subscribe to all topics again, which also makes the broker resend its retained messages."""
        # Mosquitto queues only so many messages at QoS 1, and a wildcard may have more that are retained.
        self._client.subscribe([(topic, 0 if has_wildcard(topic) else 1) for topic in self._subscriptions()])

    def stop(self) -> None:
        """Publish `offline` and disconnect. The broker sends no will after a clean disconnect."""
        if self.connected:
            with suppress(RuntimeError, ValueError):
                self._client.publish(self._status_topic, "offline", qos=1, retain=True).wait_for_publish(3)
        self._client.on_disconnect = None
        self._client.disconnect()
        if self._thread:
            self._thread.join(1)  # it may be waiting to retry, or for a name that does not resolve

    def _subscriptions(self) -> list[str]:
        return exact_first(self._topics | self._own_topics)

    def _is_command(self, topic: str) -> bool:
        return topic.startswith(f"{self._prefix}/") and topic.endswith("/command")

    def _on_pre_connect(self, client: Client, _data: Any) -> None:
        self._thread = threading.current_thread()
        with suppress(UserError):  # a file that is being replaced leaves the last credentials in use
            load_credentials(client, self._settings)

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._set_fault(
                "broker_refused", f"refused the login ({reason}). Check mqtt.username and the password"
            )
            return
        log.info("Connected to the broker at %s", self._broker)
        self._fault = None
        self.resubscribe()
        with self._lock:
            client.publish(self._status_topic, "online", retain=True)
            for topic, packed in self._retained.items():
                client.publish(topic, zlib.decompress(packed), retain=True)
            self.connections += 1
            self.connected = True
        self._wake.set()

    def _on_connect_fail(self, _client: Client, _data: Any) -> None:
        error = sys.exc_info()[1]  # paho calls this while it handles the error, but does not pass it
        if isinstance(error, ssl.SSLError):
            cause = getattr(error, "verify_message", error.reason)
            self._set_fault(
                "broker_tls", f"failed the TLS check ({cause}). Check mqtt.host, ca_file and the clock"
            )
        else:
            self._set_fault(
                "broker_down", f"cannot be reached ({error}). Check that it runs, and mqtt.host and port"
            )

    def _on_disconnect(
        self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason == "Keep alive timeout":
            self._set_fault("broker_down", "does not answer. Check the network, and whether it has hung")
        elif self.connected:
            self._set_fault(
                "broker_lost", "dropped the connection. If this repeats, look for a second agent there"
            )
        elif self._fault is None or self._fault.code != "broker_refused":
            self._set_fault("broker_closed", "closed the connection at once. Check mqtt.tls and cert_file")
        self.connected = False

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        answers = zip(self._subscriptions(), reasons, strict=False)
        if refused := [topic for topic, reason in answers if reason.is_failure and topic in self._topics]:
            self._set_fault("broker_acl", f"refused the subscription to {', '.join(refused)}. Check its ACL")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        received = Received(message.topic, bytes(message.payload), bool(message.retain), time.monotonic())
        if is_command := self._is_command(received.topic):
            self._commands.came_back(received.topic)
        if is_health := received.topic == self._health_topic:
            self._others.hear(received.payload, received.monotonic)
        if not (is_command or is_health) or received.topic in self._topics:
            self.inbox.put(received)

    def _set_fault(self, code: str, what: str) -> None:
        self._fault = Notice(code, "mqtt", f"The broker at {self._broker} {what}.")
