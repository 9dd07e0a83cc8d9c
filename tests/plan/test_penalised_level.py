import numpy as np
import pytest

from edgeagent.plan.solver.deadline import Deadline
from edgeagent.plan.solver.linear_model import LinearModel
from edgeagent.plan.solver.penalised_level import PenalisedLevel
from edgeagent.plan.solver.relaxation import Relaxation


@pytest.mark.parametrize("seed", range(5))
def test_a_level_costs_its_shortfall_under_each_floor_in_whatever_order_they_lie(seed):
    random, model = np.random.default_rng(seed), LinearModel()
    floors, penalties = random.uniform(-8, 10, (2, 30)), random.uniform(1, 9, (2, 30))
    wanted = random.uniform(-5, 10, 30)
    level = PenalisedLevel(model, np.array(-5.0), np.full(30, 10.0), floors, penalties)
    level.put(model.rows(30, 2 * wanted, 2 * wanted), 2)
    x = Relaxation(model, Deadline(lambda: 0, 10)).solve()
    assert x @ model.cost == pytest.approx((penalties * np.maximum(floors - wanted, 0)).sum())


@pytest.mark.parametrize(("wanted", "is_possible"), [(-5.1, False), (-5, True), (10, True), (10.1, False)])
def test_a_level_keeps_its_bounds(wanted, is_possible):
    model = LinearModel()
    level = PenalisedLevel(model, np.array(-5.0), np.array([10.0]), np.array([[0.0], [3.0]]), np.ones((2, 1)))
    level.put(model.rows(1, wanted, wanted))
    assert (Relaxation(model, Deadline(lambda: 0, 10)).solve() is not None) == is_possible
