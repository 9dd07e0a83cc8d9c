import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.battery.bands import Band
from edgeagent.assets.battery.policy import BandPolicy
from edgeagent.assets.battery.valuation import MARGIN, Valuation, read_at
from tests.plan.sites import HOURLY, LOSSLESS, battery, problem


def test_values_are_read_as_numpy_interpolates_them():
    rng = np.random.default_rng(0)
    values, places = rng.normal(size=(3, 5)), np.append(rng.uniform(0, 14, 50), [0, 14])
    assert read_at(values, places) == approx(np.interp(places, np.arange(15), values.ravel()))


def test_the_costs_of_a_slot_differ_as_its_bills_do():
    made = problem(HOURLY + battery(f"{LOSSLESS}\nwear_per_kwh = 0.02"), [0.3], load_kw=1, sell=0.1)
    valuation = Valuation(made, "home", made.net_kw[None], made.import_limit_kw)
    (cost,) = valuation.cost(0, np.array([[0.0, 2, -1, -3]]))
    margin = 2 * MARGIN * 0.3  # on the 2 kWh that are bought for the battery, or sold from it
    assert cost[1:] - cost[0] == approx([0.6 + margin, -0.3 + 0.02, -0.3 - 0.2 + 0.06 + margin], abs=1e-5)


@pytest.mark.parametrize("more", ["", "inverter_kw = 2", 'modes = ["self_consume", "idle"]'])
def test_bands_of_many_slots_cost_together_what_each_does_alone(more):
    rng, limits = np.random.default_rng(0), "[grid]\nimport_limit_kw = 6\nexport_limit_kw = 4\n"
    made = problem(HOURLY + limits + battery(more), rng.uniform(0, 0.4, 12), pv_kw=rng.uniform(0, 4, 12))
    policy = BandPolicy(Valuation(made, "home", rng.normal(0, 1, (3, 12)), made.import_limit_kw))
    bands = [Band(*edges) for edges in np.sort(rng.uniform(-5, 5, (40, 2))).tolist()]
    slots, kwh = rng.integers(12, size=40), rng.uniform(0, 10, 40)
    alone = [
        policy.expected_costs([band], int(slot), each)[0]
        for band, slot, each in zip(bands, slots, kwh, strict=True)
    ]
    assert policy.expected_costs(bands, slots, kwh) == approx(alone)
