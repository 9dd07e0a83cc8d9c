"""A database of each released format opens whole. Never change a file in formats/: add the next."""

import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from edgeagent.assets import make_controller
from edgeagent.config import load_settings
from edgeagent.core.calendar import Calendar
from edgeagent.core.records import Snapshot
from edgeagent.core.series import Quality
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.history import History
from edgeagent.history.database import FORMAT_VERSION
from edgeagent.ingest.intake import Intake
from edgeagent.tools.gas.nomination_desk import NominationDesk
from tests.plan.sites import open_jobs
from tests.support import at

FORMATS = Path(__file__).with_name("formats")
STOPPED = at("2026-12-21T12:20Z")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    shutil.copy(FORMATS / f"{request.param}.db", tmp_path / "history.db")
    settings = load_settings(shutil.copy(FORMATS / "site.toml", tmp_path))
    with History.open(settings) as history:
        yield settings, history


def test_slots_and_pruned_days_are_there(old):
    _, history = old
    load = history.read_all("load")
    np.testing.assert_array_equal(
        load.between(at("2026-12-19T00:00Z"), at("2026-12-19T03:00Z")).values, [0, 0.125, 0.25]
    )
    assert load.qualities[load.slots.index(STOPPED)] == Quality.PARTIAL
    assert history.daily("load", Calendar("UTC"))[date(2026, 12, 12)] == (1.4375, 24)


def test_models_jobs_and_counters_go_on(old):
    settings, history = old
    forecaster = Forecaster(settings)
    forecaster.restore(forecaster.names, history.get)
    assert not forecaster.models  # they are of an earlier revision, and are fitted again from the history
    forecaster.refit(Snapshot(STOPPED, history, {}))
    forecast = forecaster.forecasts(Snapshot(STOPPED, history, {}))["base_load"]
    assert (forecast.model, forecast.warnings) == ("auto", ())
    controller = make_controller(settings, history.get("state", "controller"))
    assert len(open_jobs(controller.commitments(STOPPED).planner_inputs)) == 1
    assert controller.active_overrides(STOPPED)[0]["import_limit_kw"] == 5
    intake = Intake(settings, history.get("state", "intake"))
    intake.receive("gas", b"100.5", False, STOPPED + 600)
    assert [row.value > 0 for row in intake.drain(STOPPED + 600) if row.series == "gas"] == [True]
    assert intake.status(STOPPED)["temperature_forecast"].state == "ok"


def test_an_accepted_nomination_is_there(old):
    nomination, _ = NominationDesk(old[0], "base_load", STOPPED).accepted(date(2026, 12, 22))
    assert nomination.total.mean == pytest.approx(sum(range(24)) / 8, rel=0.1)
