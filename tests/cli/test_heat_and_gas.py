"""`nominate`, `outlook` and `inspect`, through the installed command."""

import csv
import time
from datetime import timedelta

import numpy as np
import pytest

from tests.heat_site import AMSTERDAM, ZONE, gas_and_air, write_file, write_site
from tests.support import at, edgeagent

NOON = at("2024-02-14T12:00+01:00")


def table(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.slow
def test_a_site_through_the_commands(tmp_path):
    gas, air = gas_and_air(time.time(), 400)
    gas.values[5000:5010] = np.nan
    config = write_site(tmp_path, gas, air)
    day = ("--day", AMSTERDAM.date_of(time.time()) + timedelta(2))
    assert "was accepted" in edgeagent("nominate", "-c", config, *day, "--accepted", expect=2).stderr
    accepted = edgeagent("nominate", "-c", config, *day, "--accept", "--csv").stdout
    assert "T07:00" in max(table(accepted), key=lambda row: float(row["mean"]))["time"]
    assert edgeagent("nominate", "-c", config, *day, "--accepted", "--csv").stdout == accepted
    assert "accepted" in edgeagent("nominate", "-c", config, "--list").stdout
    done = edgeagent("outlook", "-c", config, "--out", tmp_path / "days.csv")
    days = table((tmp_path / "days.csv").read_text())
    assert len(days) in (365, 366)
    assert sum(float(row["mean"]) for row in days) == pytest.approx(np.nansum(gas.values[-8760:]), rel=0.03)
    assert "too narrow" in done.stderr
    report = edgeagent("inspect", "-c", config, "--out", tmp_path / "slots.csv").stdout
    assert f"{AMSTERDAM.iso(gas.start + 5000 * 3600)} for 10 h" in report
    assert [row["fault"] for row in table((tmp_path / "slots.csv").read_text())].count("gap") == 10


def test_a_file_is_nominated_for_the_day_after_its_end(tmp_path):
    path = write_file(tmp_path / "gas.csv", *gas_and_air(NOON, 20))
    rows = table(
        edgeagent("nominate", path, *ZONE, "--model", "yesterday", "--gas-day-start", "05:00", "--csv").stdout
    )
    assert (len(rows), rows[0]["time"]) == (24, "2024-02-15T05:00:00+01:00")
    assert "overwrite" in edgeagent("nominate", path, *ZONE, "--out", path, expect=2).stderr
    assert "need -c" in edgeagent("nominate", path, *ZONE, "--accept", expect=2).stderr
