import pytest

from edgeagent.core.errors import UserError
from edgeagent.settings.config_warnings import config_warnings
from tests.plan.sites import INPUTS, TANK, battery, load
from tests.support import site


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (battery("min_soc_pct = 96"), "min_soc_pct must be below max_soc_pct"),
        (battery("charge_efficiency = 95"), "charge_efficiency = 95"),
        (battery("target_soc_pct = 80"), "target_soc_pct needs target_time"),
        (battery('modes = ["charge"]'), 'must include "self_consume"'),
        ("[loads.a]\npower_kw = 1", "give power_kw with duration_minutes"),
        ("[loads.a]\nprofile_kw = [1]", "profile_kw needs profile_step_minutes"),
        ("[loads.a]\npower_kw = 1\nenergy_kwh = 5\nmin_power_kw = 2", "must not be above power_kw"),
        (load("a", 1, 60, more="min_on_minutes = 30"), "need interruptible"),
        (load("a", 1, 60, None, 'days = ["mon"]'), "days needs a window"),
        (load("dryer", 1, 60, more='after = "wahser"') + load("washer", 1, 60), 'Did you mean "washer"'),
        (load("a", 1, 60, more='after = "b"') + load("b", 1, 60, more='after = "a"'), "in a circle"),
        (TANK, "either heat_input or daily_draw_kwh"),
        (TANK + 'daily_draw_kwh = 1\nsource = "heat_pump"', "need each other"),
        ('[tariff.import]\nperiods = [{ price = 1, days = ["monday"] }]', "must be 'mon'"),
    ],
)
def test_a_wrong_asset_is_explained(text, message):
    with pytest.raises(UserError, match=message):
        site(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (battery(), None),
        (battery(kw=5000), "charge_kw: 5000 kW is very much"),
        (battery().replace("= 10", "= 10000"), "Is it in Wh?"),
        (battery("min_soc_pct = 0.1\nmax_soc_pct = 0.95"), "is in percent"),
        (battery() + '[inputs.spot_price]\ntopic = "p"', "spot_price input is not used"),
        ("[tariff.import]\ntax_pct = 0.21", "Did you mean 21?"),
        (load("dish", 2, 120, '"23:30", "00:30"'), "its 60 minutes are shorter"),
    ],
)
def test_a_likely_slip_is_pointed_out(text, doubt):
    assert [doubt in found for found in config_warnings(site(INPUTS + text))] == [True] * bool(doubt)
