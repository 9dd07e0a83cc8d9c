"""The program's version, and the commit that it was built from. The build reads both from here."""

import subprocess
from functools import cache
from pathlib import Path

VERSION = "0.2.0"
STAMP = "edgeagent/COMMIT"  # the build adds this file to a wheel or source archive


@cache
def commit() -> str | None:
    """Of the code that is running. Call it at the start: a checkout may move on meanwhile."""
    return commit_of(Path(__file__).parents[2])


def commit_of(folder: Path) -> str | None:
    """The short hash of the sources in this folder, with "-dirty" if they were edited. None if unknown."""
    if (folder / STAMP).exists():
        return (folder / STAMP).read_text().strip()
    if not (folder / ".git").exists():  # or git would answer for some repository around the folder
        return None

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]  # root must not rewrite a user's index
        return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.DEVNULL).strip()

    try:
        return git("rev-parse", "--short", "HEAD") + "-dirty" * bool(git("status", "--porcelain", "-uno"))
    except (OSError, subprocess.CalledProcessError):
        return None


def described() -> str:
    """Such as "0.2.0 (1a2b3c4)"."""
    return f"{VERSION} ({commit()})" if commit() else VERSION
