"""The status page in a real Chromium."""

import json

import pytest

from edgeagent.core.errors import Notice
from edgeagent.web import html
from tests.support import at
from tests.web import views

CHARTS = "[...document.querySelectorAll('{} canvas')].map((canvas) => Chart.getChart(canvas))"
OVERFLOWS = "document.documentElement.scrollWidth > document.documentElement.clientWidth"


@pytest.fixture
def page(browser):
    """The browser, which must have met no script error and no failed load by the end."""
    yield browser
    assert browser.complaints() == []


def headings(page, selector):
    return page.value(f"[...document.querySelectorAll('{selector}')].map((h) => h.firstChild.data.trim())")


def test_each_asset_says_what_it_does_why_and_what_comes_next(page, serve):
    page.open(serve().url)
    assert page.text("#top") == "test Monday 12 January, 03:15 All is well"
    assert [page.text(f".asset:nth-child({n})") for n in (1, 2, 3, 4)] == [
        "home Battery 41 % Told Charging at 2.0 kW Measured no meter Charging at 0.100 Mode: charge "
        "(2 to 4 kW) Next 06:00 Self-consumption",
        "washer Load Told Off Measured no meter Waiting for its run Next tomorrow 01:00 Run until 03:00",
        "tank Heat store 52 °C Told Heating at 3.0 kW Measured no meter Heating at 0.100 Next 04:00 Stop",
        "PV Solar Told No export limit Export is not limited Next 12:00 Curtail",
    ]
    page.value("document.querySelector('summary').click()")
    assert "Covering the morning" in page.text(".asset")


def test_saving_accuracy_and_inputs(page, serve):
    page.open(serve().url)
    assert page.text(".sum") == "With self-consumption 5.50 With this plan 4.25 Saving 1.25"
    assert "batteries following the meter, jobs started at once and heat stores" in page.text("#saving")
    assert "Over 14 days" in (accuracy := page.text(".accuracy"))
    assert "off by 0.25 kW on average, against 0.5 kW for repeating yesterday. The band held 79 %" in accuracy
    assert "load ok 0.42 kW 4 s 3 payloads skipped. The latest: not a number" in page.text("#inputs")


@pytest.mark.parametrize("width", [320, 390, 1200])
def test_the_schedule_has_one_local_time_axis_at_any_width(page, serve, width):
    page.open(serve().url, width)
    titles = [
        "Price",
        "PV and load",
        "Battery power",
        "Battery charge",
        "Jobs and heating",
        "Heat store tank",
        "Grid",
    ]
    assert headings(page, "#schedule h3") == titles
    midnight = at("2026-01-13T00:00:00+01:00")
    charts = CHARTS.format("#schedule")
    places = page.value(f"{charts}.map((chart) => chart.scales.x.getPixelForValue({midnight}))")
    assert max(places) - min(places) < 1
    labels = page.value(f"{charts}[0].scales.x.ticks.map((tick) => [tick.label, tick.value])")
    assert dict(labels)["Tue 13"] == midnight
    assert not page.value(OVERFLOWS)


def test_a_forecast_continues_from_history_and_gaps_stay_gaps(page, serve):
    page.open(serve().url)
    lines = page.value(f"{CHARTS.format('#forecasts')}[0].data.datasets.map((set) => set.data)")
    measured, mean, low, high = lines
    assert measured[-1]["x"] == mean[0]["x"] == at(views.time(3))
    assert [point["y"] for point in measured].count(None) == 2
    assert [line[0]["y"] for line in (low, mean, high)] == [0.5, 1, 2]


def test_pointing_reads_out_the_slot_in_the_sites_time(page, serve):
    page.open(serve().url)
    x, y = page.value(
        f"(([chart]) => {{ const box = chart.canvas.getBoundingClientRect(); "
        f"return [box.x + chart.scales.x.getPixelForValue({at(views.time(5.5))}), box.y + 40] }})"
        f"({CHARTS.format('#schedule')})"
    )
    page.point(x, y)
    page.wait_for("document.querySelector('.readout:not([hidden])')")
    assert page.text(".readout:not([hidden])").replace(",", "") == "Mon 12 Jan 05:00 Import: 0.1 Export: 0.05"
    page.point(1, 1)
    page.wait_for("!document.querySelector('.readout:not([hidden])')")


def test_it_loads_nothing_from_outside(page, serve):
    served = serve()
    page.open(served.url)
    loaded = page.value("performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert loaded and all(url.startswith(served.url) for url in loaded)


def test_text_from_configs_and_payloads_stays_text(page, serve):
    name, text = "<img src=x onerror=alert(1)>", "</script><script>alert(1)</script>{{ 7*7 }}" + "w" * 200
    usual = views.view()
    command = usual.commands["load/washer/command"].model_copy(update={"reason": text})
    view = views.view(
        health=views.health(
            Notice(text, name, text), inputs={text: views.reading(1, "kW", rejected=1, last_error=text)}
        ),
        schedule=views.schedule(loads={name: usual.schedule.loads["washer"]}),
        forecasts={"base_load": views.forecast(model=text)},
        commands={f"load/{name}/command": command},
    )
    page.open(serve(view, views.HOME.replace("washer", json.dumps(name))).url, width=360)
    assert page.value("document.querySelectorAll('img, main script:not([type])').length") == 0
    assert all(text in page.text(part) for part in ("#warnings", "#now", "#inputs", "#forecasts"))
    assert page.value(f"{CHARTS.format('#schedule')}[4].scales.y.ticks[0].label") == name
    assert not page.value(OVERFLOWS)


def test_it_refreshes_itself_and_keeps_the_readers_place(page, serve):
    served = serve()
    page.open(served.url, width=390, first="setInterval = (call, ms) => { window.timer = { call, ms } }")
    assert page.value("timer.ms") == 10_000
    page.value("document.querySelector('summary').click(), scrollTo(0, 1500), timer.call()")
    charts = page.value("Object.keys(Chart.instances).length")
    served.view = views.view(health=views.health(views.STALE), schedule=views.schedule(cost=1))
    before = page.value("document.querySelector('#schedule').getBoundingClientRect().top")
    page.value("timer.call()")
    assert page.text(".verdict") == "1 warning"
    assert page.text("#warnings") == "tank_c Nothing for 2 hours. Check the sensor. input_stale"
    assert page.text(".sum").endswith("Saving 4.50")
    assert page.value("document.querySelector('details').open")
    assert page.value("document.querySelector('#schedule').getBoundingClientRect().top") == pytest.approx(
        before, abs=1
    )
    served.view = views.starting()
    page.value("timer.call()")
    assert page.value("Object.keys(Chart.instances).length") == 0
    served.view = views.view()
    page.value("timer.call()")
    assert headings(page, "h2") == ["Power", "Now", "Schedule", "Estimated saving", "Forecasts", "Inputs"]
    assert page.value("Object.keys(Chart.instances).length") == charts


def test_it_says_when_the_agent_is_gone_and_recovers(browser, serve):
    served = serve()
    browser.open(served.url)
    served.server.stop()
    browser.value("refresh()")
    assert "The agent does not answer" in browser.text()
    assert "Charging at 2.0 kW" in browser.text()
    served.server.start()
    browser.value("refresh()")
    assert "The agent does not answer" not in browser.text()


def test_an_open_page_loads_anew_after_an_upgrade(page, serve, monkeypatch):
    page.open(serve().url)
    monkeypatch.setattr(html, "static_version", lambda: "newer")
    page.value("void refresh()")
    page.wait_for("document.querySelector('script[src]')?.src.endsWith('?v=newer')")


def test_dark_mode_reaches_the_charts(page, serve):
    page.open(serve().url)
    line = f"{CHARTS.format('#forecasts')}[0].data.datasets[0].borderColor"
    assert int(page.value(line)[1:3], 16) < 64
    page.set_dark(True)
    page.wait_for(f"parseInt({line}.slice(1, 3), 16) > 192")
    assert page.value("getComputedStyle(document.body).backgroundColor") == "rgb(19, 22, 25)"


def test_before_the_first_cycle(page, serve):
    page.open(serve(views.starting()).url)
    for words in ("Starting", "On its own control", "no plan yet", "first forecasts are being made"):
        assert words in page.text()
    assert "None" not in page.text()


def test_on_the_first_day_there_is_no_history_and_no_score(page, serve):
    page.open(serve(views.view(measured={}, scores={})).url)
    assert "Measured" not in page.text("#forecasts")
    assert "Its accuracy shows here" in page.text("#forecasts")


def test_a_forecast_with_nothing_to_go_on_says_so(page, serve):
    empty = views.forecast(**{part: [0] * 48 for part in ("mean", "p10", "p50", "p90")})
    page.open(serve(views.view(forecasts={"base_load": empty}, measured={}, scores={})).url)
    assert page.text("#forecasts .card").endswith(
        "There are no readings to go on yet, so the forecast is zero."
    )
    assert page.value(CHARTS.format("#forecasts")) == []


def test_many_warnings_are_grouped_and_folded_but_all_there(page, serve):
    alike = [Notice("no_history", name, "Wait, or run `import`.") for name in ("pv", "heat")]
    others = [Notice("input_stale", f"meter {n}", f"Silent for {n} hours.") for n in range(20)]
    page.open(serve(views.view(health=views.health(*alike, *others))).url)
    assert page.text("#warnings li") == "pv, heat Wait, or run import. no_history"
    assert page.text("#warnings").endswith("16 more")
    page.value("document.querySelector('#warnings summary').click()")
    assert all(warning.message in page.text("#warnings") for warning in others)


def test_a_site_without_a_battery_does_not_speak_of_one(page, serve):
    view = views.view(schedule=views.schedule(batteries={}, heat_stores={}), health=views.health(inputs={}))
    page.open(serve(view, views.INPUTS + views.LOAD).url)
    assert headings(page, "#schedule h3") == ["Price", "PV and load", "Jobs", "Grid"]
    assert "batter" not in page.text().lower()


def test_a_substation_shows_only_forecasts_and_inputs(page, serve):
    inputs = {f"boiler/{n}": views.reading(n, "m3/h") for n in range(200)}
    inputs["boiler/150"] = views.reading(3, "m3/h", state="stale", age_seconds=7300)
    forecasts = {"boiler": views.forecast("m3/h")}
    view = views.view(schedule=None, commands={}, forecasts=forecasts, health=views.health(inputs=inputs))
    page.open(serve(view, '[inputs.boiler]\nrole = "gas"\ntopic = "gas/+"\nunit = "m3"').url)
    assert headings(page, "h2") == ["Forecasts", "Inputs"]
    assert page.text("tbody tr") == "boiler/150 stale 3 m³/h 2 h"


def test_a_stalled_agent_and_a_lapsed_plan_promise_nothing(page, serve):
    page.open(serve(views.view(alive=False, now=views.NOW + 7200)).url)
    assert page.text(".verdict") == "Stalled"
    assert "no longer in force" in page.text("#schedule")
    assert not any(words in page.text() for words in ("Next", "Estimated saving", "Charging at"))


def test_an_absence_is_stated(page, serve):
    overrides = [{"away": True, "until": "2026-01-14T18:00:00+01:00"}]
    page.open(serve(views.view(health=views.health(overrides=overrides))).url)
    assert page.text("#warnings").startswith("Away Nobody is home until Wed 18:00.")


def test_a_dry_run_is_stated(page, serve):
    page.open(serve(config="dry_run = true\n" + views.HOME).url)
    assert page.text("#warnings") == "Dry run This is what the agent would do. No command is sent."


@pytest.mark.parametrize("width", [320, 1200])
def test_power_comes_first_and_a_loss_is_shown_as_one(page, serve, width):
    meters = '[inputs.pv]\ntopic = "pv"\nunit = "W"\n[inputs.battery_power]\ntopic = "b"\nunit = "W"\n'
    inputs = views.health().inputs | {"pv": views.reading(1, "kW"), "battery_power": views.reading(1.5, "kW")}
    view = views.view(health=views.health(inputs=inputs), savings=views.savings())
    page.open(serve(view, f'currency = "EUR"\n{views.HOME}{meters}').url, width)
    assert headings(page, "h2")[:3] == ["Power", "Now", "Saved"]
    # 0.42 kW of load and 1.5 kW into the battery, less 1 kW of sun.
    assert (
        page.text(".flows")
        == "Grid 0.9 kW importing PV 1.0 kW producing Battery 1.5 kW charging Home 0.4 kW using"
    )
    assert "Told Charging at 2.0 kW Measured 1.5 kW in" in page.text(".asset")
    assert page.text("#saved .sum").startswith(
        "Today, a loss \N{MINUS SIGN}0.25 EUR Yesterday 2.00 EUR This month 1.75"
    )
    assert not page.value(OVERFLOWS)
