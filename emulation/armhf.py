"""Installs on an emulated 32-bit Debian 13, and runs the demo and the planning tests there: make armhf

Programs run under qemu-user, on the host's kernel, in a network namespace that has only a loopback.
"""

import argparse
import tomllib
from pathlib import Path

from emulation.debian import PROJECT, WORK, base_system, check_host, services_kept_from_starting

_INSTALLED = ["python3", "tzdata", "mosquitto", "systemd", "python3-time-machine"]
_DOWNLOADED = ["python3-venv", "python3-numpy", "python3-highspy"]
_TEST_TOOLS = ["pytest", "pytest-xdist", "hypothesis", "jsonschema"]
_PLANNING_TESTS = [
    "tests/plan",
    "tests/assets",
    "tests/cycle",
    "tests/history",
    "tests/core",
    "tests/forecast/auto",
]


def main():
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--work", type=Path, default=WORK, help="where the system is built and kept")
    cli.add_argument("tests", nargs="*", default=_PLANNING_TESTS)
    args = cli.parse_args()
    check_host("armhf")
    work = args.work.absolute()
    root = base_system(work, "armhf", _INSTALLED, _DOWNLOADED).copy_to(work / "root-armhf")
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["xlsx"] + _TEST_TOOLS
    root.add_wheels(wanted, leave_out=("numpy", "highspy"))
    root.add_project("/srv/edgeagent")
    with services_kept_from_starting(root):
        root.shell("/srv/edgeagent/install.sh", offline=True)
    root.shell(
        f"""/opt/edgeagent/bin/python -c 'import highspy, numpy, platform, sys
print(platform.machine(), sys.maxsize.bit_length() + 1, "bits; Python", platform.python_version(),
      "numpy", numpy.__version__, "HiGHS", highspy.Highs().version())'
        edgeagent demo --once
        /opt/edgeagent/bin/pip install --quiet {" ".join(_TEST_TOOLS)}
        cd /srv/edgeagent
        rm -r edgeagent  # so that the installed program is the one that is tested
        /opt/edgeagent/bin/pytest -q -n auto --dist worksteal {" ".join(args.tests)}""",
        offline=True,
    )


if __name__ == "__main__":
    main()
