"""`backtest` of period totals, and of a fleet."""

import csv
import json

import numpy as np
import pytest

from tests.heat_site import ZONE, gas_and_air, write_file, write_site
from tests.support import ROOT, at, edgeagent

END = at("2024-02-14T00:00+01:00")
RANKING = (*ZONE, "--model", "ses,mr1", "--from", "2024-02-10", "--groups", 2)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Three morning consumers, one of them a database, two evening ones, and two bad files."""
    folder = tmp_path_factory.mktemp("fleet")
    for seed, peak_hour in enumerate([7, 19, 7, 19]):
        write_file(folder / f"{seed}.csv", *gas_and_air(END, 40, peak_hour, seed))
    write_site(folder, *gas_and_air(END, 40, seed=9)).unlink()
    (folder / "junk.csv").write_bytes(bytes(range(256)))
    (folder / "torn.db").write_bytes((folder / "history.db").read_bytes()[:200])
    return folder


@pytest.fixture(scope="module")
def alone(fleet, tmp_path_factory):
    out = tmp_path_factory.mktemp("out") / "scores.csv"
    return edgeagent("backtest", fleet, *RANKING, "--jobs", 1, "--out", out), out.read_text()


def test_monthly_tonnes_are_ranked_and_forecast_past_the_end(tmp_path):
    reference = json.loads((ROOT / "tests/forecast/methods/reference_values.json").read_text())
    coal = reference["series"]["ljubljana_coal_t"]["values"]
    rows = (f"{2015 + n // 12}-{n % 12 + 1:02}-01,{tonnes}\n" for n, tonnes in enumerate(coal))
    (path := tmp_path / "coal.csv").write_text("time,coal_t\n" + "".join(rows))
    done = edgeagent(
        "backtest", path, *ZONE, "--period", "month", "--horizon", 12, "--out", tmp_path / "out.csv"
    )
    written = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["actual"]) for row in written[:12]] == coal[24:]
    assert [float(row["mean"]) for row in written[12:]] == pytest.approx(
        np.reshape(coal, (3, 12)).mean(0), abs=3000
    )
    assert (
        done.stdout.index("hw_multiplicative") < done.stdout.index("naive") < done.stdout.index("2018-12-01")
    )
    assert "Pass --period month" in edgeagent("backtest", path, *ZONE, expect=2).stderr


@pytest.mark.slow
def test_bad_files_are_named_and_the_rest_are_ranked_and_grouped(alone):
    done, scores = alone
    rows = list(csv.DictReader(scores.splitlines()))
    assert "5 of 7 consumers" in done.stdout
    assert "junk.csv" in done.stderr
    assert "torn.db" in done.stderr
    assert done.stdout.index("mr1") < done.stdout.index("ses")
    assert [row["group"] for row in rows if row["model"] == "mr1"] == ["1", "2", "1", "2", "1"]
    assert sum(bool(row["fault"]) for row in rows) == 2


@pytest.mark.slow
def test_local_cores_give_the_same_as_one_process(fleet, alone, tmp_path):
    edgeagent("backtest", fleet, *RANKING, "--jobs", 2, "--out", tmp_path / "scores.csv")
    assert (tmp_path / "scores.csv").read_text() == alone[1]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_as_one_process(fleet, alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # its health routes listen anyway
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": no_dashboard}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback
    ) as cluster:
        edgeagent(
            "backtest", fleet, *RANKING, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "s.csv"
        )
        assert cluster.scheduler.n_tasks == 7
    assert (tmp_path / "s.csv").read_text() == alone[1]


def test_calibration_prints_options_that_can_be_used(fleet):
    done = edgeagent("backtest", fleet, *ZONE, "--validate", fleet / "1.csv", "--jobs", 1)
    assert "calibrated on 4 and validated on 1" in done.stdout
    weights = done.stdout.rpartition("weights = ")[2].rstrip(" }\n")
    edgeagent("backtest", fleet / "1.csv", *ZONE, "--model", "hybrid", "--option", f"weights={weights}")
