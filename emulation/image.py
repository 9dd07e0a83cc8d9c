"""Makes the arm64 disk: a plain Debian 13 with a user, a clone of the project, and no edgeagent installed."""

import tomllib
from pathlib import Path

from emulation.debian import PROJECT, base_system, run
from emulation.machine import CLONE, USER

_GUEST = Path(__file__).with_name("guest")
_INSTALLED = [
    *("linux-image-cloud-arm64", "initramfs-tools", "zstd", "systemd-sysv", "systemd-timesyncd", "udev"),
    *("dbus", "sudo", "tzdata", "git", "python3"),
]
_DOWNLOADED = ["python3-venv", "mosquitto", "mosquitto-clients"]
_SMALL_INITRD = {
    "/etc/initramfs-tools/conf.d/small": "MODULES=list\n",
    "/usr/share/initramfs-tools/modules.d/virtio": "virtio_pci\nvirtio_blk\next4\n",
}


def build_disk(work, files):
    """Returns the root folder, which has the kernel, and the disk. `files` are put in by their paths."""
    base = base_system(work, "arm64", _INSTALLED, _DOWNLOADED, _SMALL_INITRD)
    root, disk = base.copy_to(work / "root-arm64"), work / "arm64.img"
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    root.add_wheels(project["dependencies"] + project["optional-dependencies"]["xlsx"])
    root.add_project("/srv/origin")
    for name, text in files.items():
        root.write(name, text)
    root.write("/srv/bridge.py", (_GUEST / "bridge.py").read_text())
    root.write("/etc/systemd/system/bridge.service", (_GUEST / "bridge.service").read_text())
    root.write("/srv/paste", '#!/bin/bash\ncat /srv/site.toml >"${@: -1}"\n', 0o755)
    root.write("/etc/sudoers.d/user", f"{USER} ALL=(ALL) NOPASSWD: ALL\n", 0o440)
    root.write("/etc/systemd/timesyncd.conf.d/local.conf", "[Time]\nNTP=127.0.0.1\nConnectionRetrySec=2\n")
    root.write("/etc/fstab", "/dev/vda / ext4 defaults,noatime 0 0\n")
    root.write("/etc/gitconfig", "[user]\nname = test\nemail = test@localhost\n[safe]\ndirectory = *\n")
    root.shell(
        f"""useradd --create-home --shell /bin/bash --groups users {USER}
        systemctl --quiet enable bridge
        cd /srv/origin; git init -q -b main; git add -A; git commit -qm 'The release'
        git clone -q --no-hardlinks /srv/origin {CLONE}; chown -R {USER}: {CLONE}"""
    )
    disk.unlink(missing_ok=True)
    run("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root.path, disk, "4G")
    return base, disk
