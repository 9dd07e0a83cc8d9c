"""The report: one zip with versions, the config without its secrets, health, and the record."""

import io
import json
import platform
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path
from typing import Any

from edgeagent.core.errors import UserError
from edgeagent.core.version import VERSION, commit
from edgeagent.record.file import RecordFile
from edgeagent.record.handover import ask_daemon
from edgeagent.record.lines import Damaged, unpacked
from edgeagent.record.redaction import redacted_config
from edgeagent.settings import Settings

FORMAT = 1
MAX_BYTES = 100 << 20  # packed, and again once out of the zip
_MANIFEST, _MAX_MANIFEST_BYTES = "edgeagent-report.json", 1 << 16
_MAX_FILES = 100


def write_report(settings: Settings, target: Path, now: float) -> list[str]:
    """Returns notes on what it lacks: a report is still of use when parts of the record cannot be had."""
    file, notes = RecordFile(settings.history.path), list[str]()
    pages, hours = b"", list[bytes]()
    with _noting(notes):  # first, or what it writes meanwhile would be missed
        pages += ask_daemon(file.path, b"pages") or b""
        hours += filter(None, [ask_daemon(file.path, b"hour")])
    with _noting(notes):
        hours = file.hours() + hours
    with _noting(notes):
        pages = file.pages() + pages
    health, whole_hours = None, []
    for hour in hours:
        with _noting(notes):
            for line in unpacked(io.BytesIO(hour)):
                health = line.get("health") or health
            whole_hours.append(hour)
    if not whole_hours:
        notes.append(
            "there is nothing to replay: the agent is not running, and has not written its last hour"
        )
    manifest = {"format": FORMAT, "made_at": settings.site.calendar.iso(now), **_versions(), "notes": notes}
    with zipfile.ZipFile(target, "w") as report:
        texts = {_MANIFEST: manifest, "config.json": redacted_config(settings), "health.json": health}
        for name, value in texts.items():
            report.writestr(name, json.dumps(value, indent=2) + "\n")
        report.writestr("record.jsonl.gz", pages)
        for number, hour in enumerate(whole_hours, 1):
            report.writestr(f"hours/{number}.jsonl.gz", hour)
    return notes


def hours_in(path: Path) -> Iterator[Iterator[Any]]:
    """The lines of each of a report's hours. Raises UserError, and Damaged. Nothing is extracted to disk."""
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path} is larger than any report ({MAX_BYTES >> 20} MiB)")
    try:
        with zipfile.ZipFile(path) as report:
            _check(report, path)
            hours = [_read(report, name) for name in report.namelist() if name.startswith("hours/")]
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise UserError(f"{path} is damaged, or is not a report: {error}") from None
    return (unpacked(io.BytesIO(hour)) for hour in hours)


def _check(report: zipfile.ZipFile, path: Path) -> None:
    files = report.infolist()
    if _MANIFEST not in report.namelist():
        raise UserError(f"{path} is not a report: `edgeagent report` did not write this zip")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in files):
        raise UserError(f"{path} has been packed again in another way. Ask for the report as it was written")
    is_large = sum(each.file_size for each in files) > MAX_BYTES or len(files) > _MAX_FILES
    if is_large or report.getinfo(_MANIFEST).file_size > _MAX_MANIFEST_BYTES:
        raise UserError(f"{path} unpacks to more than any report")
    if name := report.testzip():
        raise ValueError(f"{name!r} fails its checksum")
    match json.loads(_read(report, _MANIFEST)):
        case {"format": found} if found == FORMAT:
            return
        case {"format": _, "edgeagent": str(made_by)}:
            raise UserError(
                f"{path} is in the format of edgeagent {made_by[:40]}. Replay it with that version"
            )
    raise ValueError(f"{_MANIFEST} names no format")


def _read(report: zipfile.ZipFile, name: str) -> bytes:
    """No more is unpacked than the size that the zip states, which has been checked."""
    with report.open(name) as member:
        return member.read(report.getinfo(name).file_size)


def _versions() -> dict[str, Any]:
    libraries = {}
    for requirement in requires("edgeagent") or ():
        if ";" not in requirement:
            with suppress(PackageNotFoundError):
                name = re.split(r"[^\w.-]", requirement)[0]
                libraries[name] = version(name)
    machine = {"python": platform.python_version(), "system": platform.platform()}
    return {"edgeagent": VERSION, "commit": commit(), **machine, "libraries": libraries}


@contextmanager
def _noting(notes: list[str]) -> Iterator[None]:
    try:
        yield
    except (UserError, Damaged) as error:
        note = str(error) if isinstance(error, UserError) else f"a recorded hour is damaged: {error}"
        notes += [note] * (note not in notes)
