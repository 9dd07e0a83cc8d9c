import os
import socket

import pytest

from edgeagent.core.errors import UserError
from edgeagent.tools.backtest import workers
from edgeagent.tools.backtest.fleet import (
    BacktestTask,
)
from edgeagent.tools.sources import SeriesRequest
from tests.heat_site import gas_and_air, write_file
from tests.support import at


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="No Dask scheduler answers"):
            list(
                workers.run_on_cluster(
                    [], BacktestTask(SeriesRequest()), f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
                )
            )


class Fatal:
    """Ends the worker that receives it, as a file too large for the memory would."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_process_that_dies_costs_only_its_own_file(tmp_path):
    paths = [Fatal(), write_file(tmp_path / "gas.csv", *gas_and_air(at("2024-02-14T00:00+01:00"), 40))]
    found = dict(workers.run_locally(paths, BacktestTask(SeriesRequest(timezone="UTC")), jobs=2))
    assert "died" in found[paths[0]].fault
    assert found[paths[1]].profile is not None
