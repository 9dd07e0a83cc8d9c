"""Logs internal faults that the agent outlives."""

import logging
import traceback

log = logging.getLogger(__name__)

_logged_faults: set[tuple[object, ...]] = set()


def log_once(what: str, error: BaseException) -> None:
    """Log the traceback of an internal fault, unless the same fault has been logged before.

    Two faults are the same if they have the same type and their tracebacks have the same lines.
    """
    places = ((frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__))
    if (fault := (type(error), *places)) not in _logged_faults:
        _logged_faults.add(fault)
        log.error("%s. Please report this trace; it is logged only once", what, exc_info=error)
