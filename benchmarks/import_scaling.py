"""How the cost of `import` grows with a simulated file, and what a refusal past the limits costs."""

import os
import random
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from edgeagent.tools.importing.limits import MAX_BYTES, MAX_ROWS

COMMAND = Path(sys.executable).with_name("edgeagent")
CONFIG = '[site]\nname = "bench"\ntimezone = "Europe/Berlin"\n[inputs.load]\ntopic = "meter"\nunit = "W"\n'
SHAPES = {
    "plain": ("time,load_kw", lambda at, kw: f"{at:%FT%TZ},{kw:.3f}"),
    "utility": (
        "Datum (UTC);Zeit;kWh;Status",
        lambda at, kw: f"{at:%d.%m.%Y;%R};{kw / 60:.4f};OK".replace(";0.", ";0,"),
    ),
}


def write(path: Path, shape: str, rows: int) -> Path:
    """A row each minute."""
    header, line = SHAPES[shape]
    first, noise = datetime(2020, 1, 1, tzinfo=UTC), random.Random(1)
    with path.open("w") as file:
        print(header, file=file)
        file.writelines(line(first + timedelta(minutes=n), noise.uniform(0, 5)) + "\n" for n in range(rows))
    return path


def cost(data: Path, expect: int = 0) -> tuple[float, float]:
    """The best of three, since other work on the machine only ever adds."""
    return min(one_cost(data, expect) for _ in range(3))


def one_cost(data: Path, expect: int) -> tuple[float, float]:
    """CPU seconds and peak MiB of one import into an empty history."""
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "site.toml")).write_text(CONFIG)
        arguments = [COMMAND, "import", "-c", config, "--input", "load", data]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == expect
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(data: Path) -> None:
    start_seconds, start_mib = cost(write(data, "plain", 100))
    print(f"start-up: {start_seconds:.2f} s, {start_mib:.0f} MiB")
    for shape in SHAPES:
        (small, small_mib), (large, mib) = (cost(write(data, shape, rows)) for rows in (100_000, 1_000_000))
        ratio = (large - start_seconds) / (small - start_seconds)
        print(f"{shape}: 100k rows {small:.1f} s, {small_mib:.0f} MiB; 1M rows {large:.1f} s, {mib:.0f} MiB")
        print(f"{shape}: ten times the rows cost {ratio:.1f} times the CPU, start-up aside")
    write(data, "plain", MAX_ROWS + 1)
    print("too many rows: refused in {:.2f} s, {:.0f} MiB".format(*cost(data, expect=2)))
    os.truncate(data, 10 * MAX_BYTES)
    print("too many bytes: refused in {:.2f} s, {:.0f} MiB".format(*cost(data, expect=2)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        main(Path(work, "data.csv"))
