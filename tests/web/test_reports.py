"""`--html`, through the installed command, and the page that it writes in a real Chromium."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from edgeagent.core.series import HOUR
from tests.support import SITE, at, edgeagent
from tests.web import views

START = at("2024-01-01T00:00:00+00:00")
UTC_ZONE = ("--timezone", "UTC")


def write_hours(path, days, **columns):
    """Each column is a function of the hours since the start."""
    hours = np.arange(24 * days)
    times = [datetime.fromtimestamp(START + HOUR * hour, UTC).isoformat() for hour in hours.tolist()]
    rows = zip(times, *(make(hours) for make in columns.values()), strict=True)
    lines = [["time", *columns], *rows]
    path.write_text("".join(",".join(map(str, line)).replace("nan", "") + "\n" for line in lines))
    return path


def rising(hours):
    """1 kW on the first day, and 1 more on each day after: repeating yesterday is always 1 too low."""
    return 1.0 + hours // 24


def outdoors(hours):
    return (10 - 10 * np.cos(2 * np.pi * hours / (365 * 24))).round(2)


def report(tmp_path, *args):
    """The page's address, what the command printed, and the values of each trace by its label."""
    path = tmp_path / "report.html"
    printed = edgeagent(*args, "--html", path).stdout
    figures = re.findall(r'<script type="application/json">(.*?)</script>', path.read_text())
    traces = {}
    for panel in (panel for figure in figures for panel in json.loads(figure)["panels"]):
        traces |= dict(panel.get("lanes", []))
        for trace in panel.get("traces", []):
            traces.setdefault(trace["label"], trace["y"])
    return path.as_uri(), printed, traces


def check_page(request, url, printed):
    """It draws on a phone, loads nothing, and holds every word that was printed. Skips without a browser."""
    browser = request.getfixturevalue("browser")
    browser.open(url, width=390)
    assert browser.value("Object.keys(Chart.instances).length") >= 1
    assert browser.value("performance.getEntriesByType('resource').length") == 0
    assert browser.value("document.documentElement.scrollWidth") == 390
    assert browser.text(".printed").split() == printed.split()
    assert browser.complaints() == []
    return browser.text(".sum")


@pytest.mark.slow
def test_backtest(tmp_path, request):
    name = "<b>x</b>_kw"
    data = write_hours(tmp_path / "data.csv", 15, **{name: rising})
    args = ("backtest", data, "--column", name, *UTC_ZONE, "--model", "yesterday", "--from", "2024-01-06")
    url, printed, traces = report(tmp_path, *args)
    assert printed.splitlines()[:4] == edgeagent(*args).stdout.splitlines()[:4]
    assert traces["Measured"] == list(range(6, 16))
    assert traces["Forecast"] == list(range(5, 15))
    assert traces["Measured less the mean"] == [1] * 24
    assert name not in (tmp_path / "report.html").read_text()
    assert "RMSE of the mean 1 kW" in check_page(request, url, printed)


def test_backtest_of_periods(tmp_path, request):
    data = write_hours(tmp_path / "data.csv", 12, load_kw=rising)
    args = ("backtest", data, *UTC_ZONE, "--period", "day", "--model", "naive", "--from", "2024-01-10")
    url, printed, traces = report(tmp_path, *args)
    assert traces["Measured"][-3:] == [240, 264, 288]
    assert traces["Forecast by naive"] == [216, 240, 264]
    assert traces["Past the end, by naive"] == [288]
    assert "MAE 24" in check_page(request, url, printed)


def test_backtest_of_a_fleet_with_a_bad_file(tmp_path, request):
    files = [write_hours(tmp_path / f"{name}.csv", 20, load_kw=rising) for name in "ab"]
    (bad := tmp_path / "bad.csv").write_text("nothing here")
    options = ("--model", "hybrid", "--from", "2024-01-19", "--jobs", 1)
    url, printed, traces = report(tmp_path, "backtest", *files, bad, *UTC_ZONE, *options)
    assert traces["yesterday"] == [1]
    assert re.search(r"Left out: \S*bad.csv", (tmp_path / "report.html").read_text())
    assert "Consumers 2" in check_page(request, url, printed)


@pytest.mark.slow
def test_simulate(tmp_path, request):
    config = tmp_path / "site.toml"
    night = 'periods = [{ from = "00:00", to = "06:00", price = 0.1 }]\n'
    config.write_text(f"{SITE}step_minutes = 60\n[tariff.import]\nprice = 0.3\n{night}{views.BATTERY}")
    data = write_hours(tmp_path / "data.csv", 18, load_kw=lambda hours: np.ones(len(hours)))
    days = ("--from", "2024-01-16", "--to", "2024-01-17")
    url, printed, traces = report(tmp_path, "simulate", "-c", config, "--data", data, *days)
    usual, ours = (
        float(re.search(rf"^{way} +(\S+)", printed, re.M)[1]) for way in ("self-consumption", "edgeagent")
    )
    assert traces["edgeagent"][-1] == pytest.approx(usual - ours, abs=0.011)
    assert traces["Import"] == ([0.1] * 6 + [0.3] * 18) * 2
    assert f"Bill with edgeagent {ours:.2f}" in check_page(request, url, printed)


def test_outlook(tmp_path, request):
    data = write_hours(tmp_path / "data.csv", 366, heat_kw=lambda h: 30 - outdoors(h), temperature_c=outdoors)
    url, printed, traces = report(tmp_path, "outlook", data, *UTC_ZONE)
    total = float(re.search(r"^all +365 +(\S+)", printed, re.M)[1])
    assert sum(traces["Expected"]) == pytest.approx(total, abs=1)
    assert all(
        a <= b <= c for a, b, c in zip(traces["Expected"], traces["1 sd"], traces["2 sd"], strict=True)
    )
    assert "Years of weather" in check_page(request, url, printed)


def test_inspect(tmp_path, request):
    def faulty(hours):
        return np.select([hours // 24 == 9, hours == 300], [np.nan, -5], 1.0 + hours % 2)

    data = write_hours(tmp_path / "data.csv", 30, heat_kw=faulty)
    url, printed, traces = report(tmp_path, "inspect", data, *UTC_ZONE)
    assert traces["Gaps"] == [[START + 216 * HOUR, START + 240 * HOUR]]
    assert traces["Implausible"] == [[START + 300 * HOUR, START + 301 * HOUR]]
    assert traces["Daily mean"][8:11] == [1.5, None, 1.5]
    assert "Gaps 1 Implausible runs 1" in check_page(request, url, printed)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("data.csv", "would overwrite"),
        ("history.db", "would overwrite"),
        ("no/report.html", "no such folder"),
    ],
)
def test_a_wrong_target_is_refused_before_the_work(tmp_path, target, message):
    data = write_hours(tmp_path / "data.csv", 2, load_kw=rising)
    before = data.read_text()
    done = edgeagent("inspect", data, *UTC_ZONE, "--html", target, cwd=tmp_path, expect=2)
    assert message in done.stderr
    assert (done.stdout, data.read_text()) == ("", before)
