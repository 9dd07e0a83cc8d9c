"""CPU time of `edgeagent simulate` for a year of hours with a battery, beside an earlier commit's.

    python -m benchmarks.simulate_speed [--days 365] [--commit COMMIT]

The home is the demo's simulated one, with PV and an hourly spot price. Fewer days come from the middle of
the same year. Both trees run the whole command, start-up included, and print their bills.
Exits with 1 above half the earlier time.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from benchmarks.release import RELEASE, ROOT, tree_of
from edgeagent.cli.csv_out import write_csv
from edgeagent.core.series import HOUR, Slots
from edgeagent.tools.demo.home import CALENDAR, Home
from edgeagent.tools.simulate.compare import HISTORY_DAYS

FIRST_DAY, YEAR_DAYS = date(2025, 1, 1), 365
TURN_SECONDS = 0.5
CONFIG = f"""
[site]
name = "bench"
timezone = "{CALENDAR.timezone}"
step_minutes = 60
[grid]
import_limit_kw = 17
export_limit_kw = 17
curtail_pv = true
[batteries.home]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
"""


def arguments(folder: Path, days: int) -> list[str]:
    """Write the config and the data, and give the command's arguments."""
    start, end = (CALENDAR.instant(FIRST_DAY + timedelta(day)) for day in (-HISTORY_DAYS, YEAR_DAYS))
    hours, series = Slots.covering(start, end, HOUR), Home(start, 0).series
    load, pv, spot = (series[name].on(hours).values for name in ("load", "pv", "spot_price"))
    rows = zip(map(CALENDAR.iso, hours.starts.tolist()), load, pv, 1.21 * spot + 0.15, spot, strict=True)
    write_csv(folder / "home.csv", ["time", "load_kw", "pv_kw", "import_price", "export_price"], rows)
    (folder / "site.toml").write_text(CONFIG)
    first = FIRST_DAY + timedelta((YEAR_DAYS - days) // 2)
    span = ["--from", str(first), "--to", str(first + timedelta(days - 1))]
    return ["simulate", "-c", f"{folder}/site.toml", "--data", f"{folder}/home.csv", *span, "--json"]


def started(tree: Path, command: list[str]) -> int:
    """The id of a process that runs the command from this tree, and is paused."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", "edgeagent"], cwd=tree, check=True)
    program = [sys.executable, "-P", "-c", "from edgeagent.cli import main; main()", *command]
    pid = os.posix_spawn(sys.executable, program, os.environ | {"PYTHONPATH": str(tree)})
    os.kill(pid, signal.SIGSTOP)
    return pid


def cpu_seconds(pids: list[int]) -> list[float]:
    """Let the processes run in turns, so that a machine whose speed varies slows them alike."""
    spent: dict[int, float] = {}
    try:
        while waiting := [pid for pid in pids if pid not in spent]:
            for pid in waiting:
                os.kill(pid, signal.SIGCONT)
                time.sleep(TURN_SECONDS)
                os.kill(pid, signal.SIGSTOP)
                has_ended, status, usage = os.wait4(pid, os.WNOHANG)
                if has_ended:
                    spent[pid] = usage.ru_utime + usage.ru_stime
                if status:
                    sys.exit("`simulate` failed")
    finally:
        for pid in set(pids) - spent.keys():
            os.kill(pid, signal.SIGKILL)
    return [spent[pid] for pid in pids]


def main(days: int, commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder, tree_of(commit) as earlier:
        command = arguments(Path(folder), days)
        seconds = cpu_seconds([started(tree, command) for tree in (earlier, ROOT)])
    before, after = (1000 * each / (24 * days) for each in seconds)
    print(f"a slot: {before:.1f} ms at {commit}, {after:.1f} ms now, a ratio of {after / before:.2f}")
    sys.exit(after > before / 2)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--days", type=int, default=YEAR_DAYS)
    cli.add_argument("--commit", default=RELEASE)
    main(**vars(cli.parse_args()))
