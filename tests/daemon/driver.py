"""Runs the real command in a process that a test can reach into.

The first line of standard input is Python to run before the start. Later lines run while it is up,
and each is answered with an empty line. `clock` moves the wall clock, and leaves the monotonic one alone.
"""

import sys
import threading
import time

import time_machine

from edgeagent.cli import main

scope = {"clock": time_machine.travel(time.time()).start()}


def obey():
    for line in sys.stdin:
        exec(line, scope)
        print(flush=True)


exec(sys.stdin.readline(), scope)
threading.Thread(target=obey, daemon=True).start()
main()
