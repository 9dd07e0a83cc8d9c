"""What the tests share: the command, a real broker, and measured data where it is at hand."""

import io
import json
import os
import subprocess
import sys
import threading
from contextlib import chdir, redirect_stderr, redirect_stdout
from datetime import datetime
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest

from edgeagent.cli import main
from edgeagent.config import parse_settings
from edgeagent.tools.demo.broker import LoopbackBroker, find_mosquitto

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("edgeagent"))
DATA = Path(os.environ.get("EDGEAGENT_DATA", ROOT.parent / "shared" / "data"))
SITE = '[site]\nname = "test"\ntimezone = "Europe/Amsterdam"\n'

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no measured data; set EDGEAGENT_DATA")
needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")


def at(text):
    """Unix seconds of an ISO 8601 time with an offset."""
    return int(datetime.fromisoformat(text).timestamp())


def site(text=""):
    """Settings for a site in Amsterdam. `text` starts inside its [site] table."""
    return parse_settings(SITE + text)


def edgeagent(*args, expect=0, cwd="."):
    """Run the command in this process, and check its exit code."""
    out, err = io.StringIO(), io.StringIO()
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(arg) for arg in args])
    assert ended.value.code == expect, err.getvalue()
    return subprocess.CompletedProcess(args, expect, out.getvalue(), err.getvalue())


def installed(*args, expect=0, **kwargs):
    """The same with the installed command, for what needs a process of its own."""
    done = subprocess.run([COMMAND, *map(str, args)], capture_output=True, text=True, timeout=300, **kwargs)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Broker(LoopbackBroker):
    """A broker whose listeners end with it."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.listeners = []

    def listen(self, topic="#", **kwargs):
        self.listeners.append(Listener(self.port, topic, **kwargs))
        return self.listeners[-1]

    def stop(self):
        while self.listeners:
            self.listeners.pop().close()
        super().stop()


class Listener:
    """A client that records every message, and can wait for one."""

    def __init__(self, port, topic="#", prepare=lambda client: None):
        self.messages = []
        self.arrived = threading.Condition()
        subscribed = threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_message = self._record
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(20), "the broker did not accept the subscription"

    def _record(self, _client, _userdata, message):
        try:
            payload = json.loads(message.payload)
        except (ValueError, RecursionError):
            payload = message.payload.decode(errors="replace")
        with self.arrived:
            self.messages.append((message.topic, payload))
            self.arrived.notify_all()

    def send(self, topic, payload, retain=False):
        raw = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, raw, qos=1, retain=retain).wait_for_publish(20)

    def on(self, topic):
        """The payloads seen so far on topics that end so, decoded if they are JSON."""
        return [payload for name, payload in list(self.messages) if name.endswith(topic)]

    def expect(self, topic, test=lambda payload: True, seconds=60):
        """The latest payload on the topic that passes the test, once there is one."""
        with self.arrived:
            found = self.arrived.wait_for(lambda: [p for p in self.on(topic) if test(p)], seconds)
        assert found, f"nothing right on {topic}; last: {str(self.on(topic)[-1:])[:1500]}"
        return found[-1]

    def forget(self):
        with self.arrived:
            self.messages.clear()

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
