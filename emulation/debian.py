"""Builds a Debian 13 root for ARM, and puts into it all that it will need without a network."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
WORK = PROJECT / "build/emulation"
HOST_PACKAGES = (
    "debootstrap debian-archive-keyring qemu-system-arm qemu-user-static qemu-utils e2fsprogs git iproute2"
)
_CPU = {"arm64": "aarch64", "armhf": "arm"}
_CORE = {"arm64": "cortex-a72", "armhf": "cortex-a7"}  # those of a Pi 4 and a Pi 2
_WHEEL_CPU = {"arm64": "aarch64", "armhf": "armv7l"}
_CLEAN_ENVIRONMENT = {
    "PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin",
    "HOME": "/root",
    "LANG": "C.UTF-8",
    "DEBIAN_FRONTEND": "noninteractive",
}


def run(*command, **options):
    return subprocess.run([str(word) for word in command], check=True, **options)


def check_host(architecture):
    tools = ["debootstrap", "qemu-system-aarch64", "qemu-img", "mke2fs", "git", "ip"]
    if os.geteuid() != 0 or not all(map(shutil.which, tools)):
        sys.exit(f"Run this as root, on Debian, after: apt-get install {HOST_PACKAGES}")
    if not Path(f"/proc/sys/fs/binfmt_misc/qemu-{_CPU[architecture]}").exists():
        sys.exit(
            "The kernel cannot start ARM programs. qemu-user-static sets that up under systemd. Elsewhere:\n"
            "  mount -t binfmt_misc binfmt_misc /proc/sys/fs/binfmt_misc && /usr/lib/systemd/systemd-binfmt"
        )


class Root:
    """A folder with a Debian system, whose programs run under qemu-user."""

    def __init__(self, path, architecture):
        self.path, self.architecture = path, architecture

    def shell(self, script, offline=False, **options):
        """Run a script inside. Its mounts and processes end with it. Offline, it has only a loopback."""
        enter = 'mount -t proc proc "$0/proc" && mount -t tmpfs shm "$0/dev/shm" && exec chroot "$0" "$@"'
        return run(
            *("unshare", "--mount", "--pid", "--fork", "--kill-child", *(["--net"] if offline else [])),
            *("sh", "-c", f"ip link set lo up && {enter}" if offline else enter),
            *(self.path, "bash", "-ec", script),
            env=_CLEAN_ENVIRONMENT | {"QEMU_CPU": _CORE[self.architecture]},
            **options,
        )

    def write(self, name, text, mode=0o644):
        file = self.path / name.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def copy_to(self, path):
        shutil.rmtree(path, ignore_errors=True)
        run("cp", "-a", self.path, path)
        return Root(path, self.architecture)

    def add_wheels(self, names, leave_out=()):
        """Download these packages' tested versions and hatchling, and make them all that pip can see."""
        platforms = [f"manylinux_2_{glibc}_{_WHEEL_CPU[self.architecture]}" for glibc in range(17, 42)]
        platforms.append(f"manylinux2014_{_WHEEL_CPU[self.architecture]}")
        run(
            *(sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"),
            *("--python-version=3.13", *(f"--platform={name}" for name in platforms)),
            *("-c", PROJECT / "constraints.txt", "-d", self.path / "srv/wheels", "hatchling"),
            *(name for name in names if not name.startswith(tuple(leave_out))),
        )
        self.write("/etc/pip.conf", "[global]\nno-index = true\nfind-links = /srv/wheels\n")

    def add_project(self, folder):
        """Copy the project's files as they are now, committed or not."""
        listed = run(
            "git", "ls-files", "-coz", "--exclude-standard", cwd=PROJECT, capture_output=True, text=True
        )
        for name in filter(None, listed.stdout.split("\0")):
            if (PROJECT / name).is_file():
                target = self.path / folder.lstrip("/") / name
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(PROJECT / name, target)


def base_system(work, architecture, installed, downloaded, files=None):
    """A root with `installed`, and with `downloaded` waiting in apt's cache. It is kept for the next run."""
    root = Root(work / f"debian-{architecture}", architecture)
    stamp, recipe = work / f"debian-{architecture}.built", repr((installed, downloaded, files))
    if stamp.exists() and stamp.read_text() == recipe:
        return root
    stamp.unlink(missing_ok=True)
    shutil.rmtree(root.path, ignore_errors=True)
    (work / "debs").mkdir(parents=True, exist_ok=True)
    print(f"Building Debian 13 for {architecture}. The log is {work}/debian-{architecture}.log", flush=True)
    with (work / f"debian-{architecture}.log").open("w") as log:
        options = (f"--arch={architecture}", "--variant=minbase", f"--cache-dir={work / 'debs'}")
        run("unshare", "--mount", "debootstrap", *options, "trixie", root.path, stdout=log, stderr=log)
        for name, text in (files or {}).items():
            root.write(name, text)
        with services_kept_from_starting(root):
            root.shell(
                f"apt-get update; apt-get install -y --no-install-recommends {' '.join(installed)}\n"
                f"apt-get clean; apt-get install -y --download-only {' '.join(downloaded)}",
                stdout=log,
                stderr=log,
            )
    (root.path / "etc/resolv.conf").unlink(missing_ok=True)
    root.write("/etc/hosts", "127.0.0.1 localhost gateway\n")
    root.write("/etc/hostname", "gateway\n")
    stamp.write_text(recipe)
    return root


@contextmanager
def services_kept_from_starting(root):
    """A service that a package started in the folder would run on the host's network."""
    root.write("/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n", 0o755)
    yield
    (root.path / "usr/sbin/policy-rc.d").unlink()
