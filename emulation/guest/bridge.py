"""Runs in the guest, which has no network, and does what the host asks over a serial port.

Each line is one JSON object. The host can run a script, pass MQTT messages to and from the guest's broker,
and start a time server on the guest's loopback.
"""

import json
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

sys.path += map(str, Path("/srv/wheels").glob("paho_mqtt-*.whl"))
import paho.mqtt.client as mqtt

NTP_EPOCH_SECONDS = 2_208_988_800
port = Path("/dev/virtio-ports/host").open("r+b", buffering=0)  # noqa: SIM115
writing = threading.Lock()
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)


def tell(**fields):
    rest = json.dumps(fields).encode() + b"\n"
    with writing:
        while rest:
            rest = rest[port.write(rest) :]


def run(script):
    done = subprocess.run(["bash", "-ec", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    tell(exit_code=done.returncode, output=done.stdout.decode(errors="replace"))


def connect(password):
    client.username_pw_set("devices", password)
    client.on_connect = lambda *_: client.subscribe([("edgeagent/#", 0), ("cmnd/#", 0)])
    client.on_message = lambda _client, _data, heard: tell(topic=heard.topic, payload=heard.payload.decode())
    client.reconnect_delay_set(1, 2)
    client.connect_async("127.0.0.1")
    client.loop_start()


def serve_time(true_time):
    """Answer SNTP (RFC 4330) as a server of stratum 1."""
    offset = true_time - time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 123))
        while True:
            request, sender = server.recvfrom(512)
            now = struct.pack("!Q", int((time.monotonic() + offset + NTP_EPOCH_SECONDS) * 2**32))
            head = struct.pack("!BBbbII4s", 0x24, 1, 6, -20, 0, 0, b"LOCL")
            server.sendto(head + now + request[40:48] + now + now, sender)


tell(booted=True)
for line in open(port.fileno(), "rb", closefd=False):  # noqa: SIM115
    name, *arguments = json.loads(line)
    if name == "publish":
        client.publish(*arguments)
    else:
        task = {"run": run, "connect": connect, "serve_time": serve_time}[name]
        threading.Thread(target=task, args=arguments, daemon=True).start()
