"""An emulated arm64 machine under qemu-system, with no network card and no clock battery."""

import json
import queue
import shlex
import socket
import subprocess
import threading
import time
from contextlib import suppress

from emulation.debian import run

USER, CLONE = "engineer", "/home/engineer/edgeagent"


class Failure(Exception):
    """A point that does not hold."""


class Machine:
    """Each boot writes to a new qcow2 layer over the disk, which is merged when the machine is off.

    qemu keeps the map of that layer in its own memory until the guest flushes. So ending qemu loses the
    guest's page cache, and also what the guest has written to a block for the first time without a flush.
    """

    def __init__(self, root, disk):
        self._root, self._disk, self._layer = root, disk, disk.with_suffix(".qcow2")
        self._qemu, self._writing = None, threading.Lock()
        self.heard = []  # (topic, payload), with JSON decoded

    def boot(self):
        layer_options = ("-o", "cluster_size=4096", "-b", self._disk, "-F", "raw")
        run("qemu-img", "create", "-q", "-f", "qcow2", *layer_options, self._layer)
        address = self._disk.with_suffix(".socket")
        address.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(address))
            listener.listen()
            listener.settimeout(30)
            self._qemu = subprocess.Popen(self._command(address), stdin=subprocess.DEVNULL)
            self._port = listener.accept()[0]
        self._answers, self.heard = queue.Queue(), []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self._answer(900)

    def cut_power(self):
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._reader.join()
            self._port.close()
            self._qemu = None
            run("qemu-img", "commit", "-q", self._layer)

    def shut_down(self):
        self.ask("run", "systemctl poweroff")
        self._qemu.wait(300)
        self.cut_power()

    def ask(self, *request):
        """Send one request to guest/bridge.py. It is lost if the machine is off."""
        with self._writing, suppress(OSError):
            self._port.sendall(json.dumps(request).encode() + b"\n")

    def shell(self, script, exit_code=0):
        """Run a script as root, and return its output."""
        self.ask("run", script)
        answer = self._answer(3600)
        if answer["exit_code"] != exit_code:
            raise Failure(f"exit code {answer['exit_code']} from:\n{script}\n{answer['output']}")
        return answer["output"].strip()

    def type(self, script, exit_code=0):
        """Run a script as the engineer, in the clone. The editor pastes /srv/site.toml."""
        script = f"cd {CLONE}; export SUDO_EDITOR=/srv/paste\n{script}"
        return self.shell(f"runuser -l {USER} -c {shlex.quote('set -eo pipefail; ' + script)}", exit_code)

    def publish(self, topic, payload):
        self.ask("publish", topic, json.dumps(payload))

    def on(self, topic):
        """The payloads heard so far on topics that end so."""
        return [payload for name, payload in list(self.heard) if name.endswith(topic)]

    def expect(self, topic, test=lambda payload: True, seconds=420):
        """The latest payload on the topic that passes the test, once there is one."""
        deadline = time.monotonic() + seconds
        while not (found := [payload for payload in self.on(topic) if test(payload)]):
            if time.monotonic() > deadline:
                raise Failure(f"nothing right on {topic}; the last was {str(self.on(topic)[-1:])[:2000]}")
            time.sleep(0.05)
        return found[-1]

    def _answer(self, seconds):
        if answer := self._answers.get(timeout=seconds):
            return answer
        raise Failure(f"qemu has ended. See {self._disk.with_suffix('.console')}")

    def _read(self):
        with suppress(OSError, ValueError), self._port.makefile("rb") as lines:  # a cut may end half a line
            for line in lines:
                message = json.loads(line)
                if "topic" in message:
                    is_json = message["payload"].startswith("{")
                    payload = json.loads(message["payload"]) if is_json else message["payload"]
                    self.heard.append((message["topic"], payload))
                else:
                    self._answers.put(message)
        self._answers.put(None)

    def _command(self, address):
        kernel, initrd = (next(self._root.path.glob(f"boot/{name}-*")) for name in ("vmlinuz", "initrd.img"))
        return [
            *("qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72", "-smp", "2", "-m", "1024"),
            *("-nodefaults", "-nic", "none", "-display", "none", "-rtc", "base=2000-01-01"),
            *("-kernel", kernel, "-initrd", initrd, "-append", "root=/dev/vda rw quiet console=ttyAMA0"),
            *("-serial", f"file:{self._disk.with_suffix('.console')}"),
            *("-drive", f"file={self._layer},if=none,id=disk,format=qcow2,cache=writeback"),
            *("-device", "virtio-blk-pci,drive=disk", "-device", "virtio-rng-pci"),
            *("-chardev", f"socket,id=host,path={address}", "-device", "virtio-serial-pci"),
            *("-device", "virtserialport,chardev=host,name=host"),
        ]
