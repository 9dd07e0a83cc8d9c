"""CPU time of one step of the daemon's control loop at a full simulated site, beside an earlier commit's.

    python -m benchmarks.control_step [COMMIT]

A step takes a second's messages, decides every command and fills the outputs. Steps that plan are left out.
The two trees take turns. Exits with 1 if this one is the slower. COMMIT defaults to the latest release.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TURNS = 5
ASSETS = """
[tariff]
peak_price_per_kw = 5
peak_min_kw = 9
[grid]
import_limit_kw = 14
curtail_pv = true
[loads.car]
energy_kwh = 30
power_kw = 11
window = ["20:00", "07:00"]
power_input = "car_kw"
worth_per_kwh = 0.05
output = { preset = "goe", device = "1", phases = 3 }
[loads.dishes]
power_kw = 2
duration_minutes = 120
window = ["01:00", "04:00"]
[loads.pump]
power_kw = 1
duration_minutes = 180
interruptible = true
window = ["00:00", "06:00"]
power_input = "pump_kw"
output = { preset = "shelly", device = "pump" }
"""


def measure():
    """The mean in microseconds over 20 minutes of a night on which all assets compete for the connection."""
    from tests.control.world import inputs, opened
    from tests.plan.sites import CHEAP_NIGHT, HOUR, MONDAY, TANK, battery

    text = inputs("grid", "pv", "battery_power", "battery_soc", "car_kw", "pump_kw", "tank_c")
    text += CHEAP_NIGHT + battery() + TANK + "daily_draw_kwh = 30\n" + ASSETS
    with tempfile.TemporaryDirectory() as folder, opened(Path(folder), text, MONDAY + 2 * HOUR, 30) as world:
        agent, spent = world.daemon.agent, []
        one_pass = agent.one_pass

        def timed():
            began, was_busy = time.process_time(), agent.scheduler.busy
            one_pass()
            if not was_busy and not agent.scheduler.busy:
                spent.append(time.process_time() - began)

        world.run(60, tick=1)
        agent.one_pass = timed
        world.run(1200, lambda now: (0.5, 3, 7)[int(now // 200) % 3], tick=1)
    return 1e6 * statistics.fmean(sorted(spent)[:-5])  # the longest have fitted a model


def in_tree(tree):
    env = os.environ | {"PYTHONPATH": str(tree)}
    return float(subprocess.check_output([sys.executable, __file__, "--measure"], cwd=tree, env=env))


def main(commit=None):
    from benchmarks.release import RELEASE, ROOT, tree_of  # an earlier tree, which runs `measure`, lacks it

    commit = commit or RELEASE
    with tree_of(commit) as earlier:
        turns = [(in_tree(earlier), in_tree(ROOT)) for _ in range(TURNS)]
    before, after = (statistics.median(each) for each in zip(*turns, strict=True))
    print(f"one step: {before:.0f} us at {commit}, {after:.0f} us now, a ratio of {after / before:.2f}")
    sys.exit(after > before)


if __name__ == "__main__":
    print(measure()) if sys.argv[1:] == ["--measure"] else main(*sys.argv[1:])
