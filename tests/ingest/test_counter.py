import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.series import Quality
from edgeagent.ingest.counter import Counter, counter_series

T0 = 1_768_435_200  # a midnight, UTC


def series(totals, minutes=15, factor=1):
    offsets = np.arange(len(totals)) * minutes if np.isscalar(minutes) else np.array(minutes)
    return counter_series(T0 + 60.0 * offsets, np.array(totals, float), 900, factor)


def counted(totals, seconds=900, factor=1):
    times = T0 + seconds * np.arange(len(totals), dtype=float)
    return np.nansum(counter_series(times, np.array(totals, float), seconds, factor).values) * seconds / 3600


@pytest.mark.parametrize("seconds", [1, 60, 900, 3600])
@pytest.mark.parametrize(
    ("totals", "kwh"),
    [
        pytest.param([13423.7, 0, 13423.8], 0.1, id="restart"),
        pytest.param([13423.7, 0, 0, 0, 13423.8], 0.1, id="slow restart"),
        pytest.param([0, 13423.7, 13423.8, 13423.9], 0.2, id="first reading while booting"),
        pytest.param([5000.1, 4858.1, 5000.2, 5000.3], 0.2, id="dip"),
        pytest.param([5000.1, 4858.2, 4858.3, 4858.4, 5000.5, 5000.6], 0.5, id="dip that counts on"),
        pytest.param([5000.1, 5000.3, 5000.2, 5000.3, 5000.4], 0.3, id="slip"),
        pytest.param([5000.1, 5000.5, 5000.2, 5000.3, 5000.4, 5000.6], 0.5, id="slow slip"),
        pytest.param([5000.1, 5000.2, 0.3, 0.4, 0.5], 0.3, id="replaced"),
        pytest.param([5000.1, 5000.2, 0, 0, 0.1, 0.2], 0.3, id="reset"),
        pytest.param([5000.1, 5000.2, 81234.5, 81234.6], 0.2, id="replaced by a used meter"),
        pytest.param([5000.1, 5142.1, 5000.2, 5000.3], 0.2, id="spike"),
        pytest.param([5000.1, 4294967.2, 4294967.2, 5000.2], 0.1, id="spike twice"),
        pytest.param([5000.1, 0, 999999.9, 5000.2], 0.1, id="restart, then spike"),
        pytest.param([99999.5, 99999.8, 0.1, 0.4], 0.9, id="wrap"),
        pytest.param([99999.5, 99999.8, 0, 99999.9], 0.4, id="restart just before a wrap"),
    ],
)
def test_no_phantom_energy_and_counting_goes_on(totals, kwh, seconds):
    assert counted(totals, seconds) == pytest.approx(kwh)


def test_a_counter_of_the_day_loses_nothing_after_its_reset():
    assert counted([4.5, 5.1, 0, 3.1, 3.2, 9.3], seconds=3600) == pytest.approx(9.9)


def test_a_sixteen_bit_counter_of_watt_hours_wraps():
    assert counted([65300, 65500, 164, 364], factor=1e-3) == pytest.approx(0.6)


def test_a_city_network_is_believed_once_its_second_rise_agrees():
    assert series([9e5, 9e5 + 75, 9e5 + 151, 9e5 + 225], factor=1e3).values == pytest.approx(
        [300e3, 304e3, 296e3]
    )


def test_a_lone_rise_beyond_any_home_is_a_gap_until_one_like_it_comes():
    assert series([700.5, 701.5, 751.5, 752.5, 802.5, 803.5]).values == pytest.approx(
        [4, np.nan, 4, 200, 4], nan_ok=True
    )


def test_a_register_that_sticks_is_spread_and_marked():
    rises = [0.251, 0.249] * 4 + [0] * 23 + [6, 0.25]
    result = series(24000 + np.cumsum([0, *rises]))
    assert result.values[8:] == pytest.approx([1] * 25)
    assert list(result.qualities[8:]) == [Quality.FILLED] * 24 + [Quality.MEASURED]


def test_a_total_that_moves_at_midnight_gives_filled_days_and_no_zeros_for_today():
    result = series(np.repeat([25001, 25061, 25109, 25181], 96)[:-48])
    assert result.values[: 3 * 96] == pytest.approx(np.repeat([2.5, 2, 3], 96))
    assert (result.qualities[: 3 * 96] == Quality.FILLED).all()
    assert np.isnan(result.values[3 * 96 :]).all()


def test_an_export_register_s_rare_small_rises_are_no_totals_of_days():
    result = series(np.repeat([812.511, 812.573, 812.791], 60), minutes=60)
    assert not (result.qualities.any() or np.isnan(result.values).any())


def test_a_register_that_is_renewed_every_five_minutes_keeps_its_rests():
    rises = np.zeros(6 * 360)
    rises[29:720:30] = rises[1469::30] = 0.2 + 0.001 * (
        np.arange(24) % 5
    )  # on, off and on for two hours each
    result = counter_series(T0 + 10.0 * np.arange(2161), 812 + np.cumsum([0, *rises]), 900, 1, "gas")
    assert result.values[1:23] == pytest.approx([2.42] * 7 + [0] * 8 + [2.42] * 7, abs=0.03)
    assert not result.qualities[1:].any()


@pytest.mark.parametrize("wrong_m3", [0.4, 1, 8, 60000])
def test_a_misread_digit_is_taken_back(wrong_m3):
    totals = 2160.013 + 0.05 * np.arange(73) + wrong_m3 * (np.arange(73) // 6 == 4)
    result = counter_series(T0 + 300.0 * np.arange(73), totals, 900, 1, "gas")
    assert np.nansum(result.values) / 4 == pytest.approx(3.6, abs=0.06)
    assert np.nanmax(result.values) < 0.85


def test_the_gap_before_a_used_gas_meter_is_missing():
    totals = np.array([1260.3, 1260.7, 1261.1, 1413.9, 1414.3])
    result = counter_series(T0 + 3600.0 * np.array([0, 1, 2, 9, 10]), totals, 3600, 1, "gas")
    assert result.values == pytest.approx([0.4, 0.4, *[np.nan] * 7, 0.4], nan_ok=True)


def test_the_state_of_an_earlier_release_goes_on():
    counter = Counter.new()
    counter.restore([T0, 500.5, T0, 1.0, 0.1, 0, 0.25, 2.0, 0, 0, None])
    assert counter.add(T0 + 900, 501)[-1] == (T0, T0 + 900, 2, False)


def test_whole_kwh_are_spread_over_the_time_they_took():
    result = series([184250, 184250, 184250, 184251, 184251, 184253], minutes=[0, 13, 41, 60, 67, 90])
    assert result.values == pytest.approx([1, 1, 1, 1, 4, 4])
    assert not result.qualities.any()


def test_steps_of_a_tenth_of_a_gigajoule_are_recognised():
    totals = [round((325 + n // 4) / 0.036, 6) for n in range(17)]
    result = series(totals)
    assert result.values[4:] == pytest.approx(27.7778, rel=1e-4)
    assert result.values.sum() / 4 == pytest.approx(totals[-1] - totals[0])


def test_an_appliance_that_starts_is_not_spread_over_its_idle_time():
    assert series([212.418] * 4 + [212.868, 212.868]).values == pytest.approx([0, 0, 0, 1.8, 0])


def test_a_long_gap_keeps_its_total_and_is_marked_filled():
    result = series([10.5, 11.5, 23.5], minutes=[0, 60, 420])
    assert result.values == pytest.approx([1] * 4 + [2] * 24)
    assert list(result.qualities) == [Quality.MEASURED] * 4 + [Quality.FILLED] * 24


def test_the_time_of_a_meter_swap_is_missing():
    assert series([500.5, 501.5, 0.5, 1.5]).values == pytest.approx([4, np.nan, 4], nan_ok=True)


@given(
    st.lists(st.tuples(st.integers(1, 200), st.floats(0, 12)), min_size=1, max_size=60),
    st.sampled_from([0, 1, 3]),
    st.sets(st.integers(0, 58)),
)
def test_totals_are_exact_whatever_the_resolution_and_restarts(steps, decimals, restarts):
    counter, at, total, spans = Counter.new(), T0, 13423.0, []
    counter.add(at, total)
    for number, (minutes, kw) in enumerate(steps):
        if number in restarts:
            spans += counter.add(at + 30, 0)
        at, total = at + 60 * minutes, total + kw * minutes / 60
        spans += counter.add(at, round(total, decimals))
    spans += counter.add(at + 60, round(total, decimals))  # a rise after a standstill waits for one more
    kwh = sum(span.value * (span.end - span.start) / 3600 for span in spans)
    assert kwh == pytest.approx(round(total, decimals) - 13423, abs=1e-6)


@given(st.lists(st.tuples(st.integers(0, 10**5), st.floats(0, 1e13) | st.integers(0, 9)), max_size=40))
def test_any_readings_give_spans_that_are_never_negative_and_overlap_only_as_filled(readings):
    counter, at, end = Counter.new(), T0, 0
    for seconds, total in readings:
        at += seconds
        for span in counter.add(at, total):
            assert (T0 if span.filled else end) <= span.start <= span.end <= at
            assert 0 <= span.value < np.inf
            end = span.end
