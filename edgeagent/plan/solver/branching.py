"""Branch and bound by HiGHS. A complementarity pair gets a binary only once it has been violated."""

import highspy
import numpy as np

from edgeagent.core.series import Bools, Floats, Ints
from edgeagent.plan.solver.deadline import Deadline
from edgeagent.plan.solver.diving import broken_pairs
from edgeagent.plan.solver.linear_model import LinearModel
from edgeagent.plan.solver.relaxation import DUST, load_highs


def branch(
    model: LinearModel, best: Floats | None, suspects: Bools, gap: float, most_nodes: int, deadline: Deadline
) -> Floats | None:
    """The better of `best` and what HiGHS finds, or None. The pairs in `suspects` get a binary at once."""
    size = len(model.cost)
    cost = model.cost[:size]
    model.add_all_rules()
    highs, first_guard = load_highs(model), len(model.cost)
    for option, value in (("mip_abs_gap", gap), ("mip_rel_gap", 0.0), ("mip_max_nodes", most_nodes)):
        highs.setOptionValue(option, value)
    for group in model.switches:
        _make_integer(highs, group)
    guarded: list[int] = []
    while (left := deadline.seconds_left) > 0:
        for pair in sorted(set(np.flatnonzero(suspects).tolist()) - set(guarded)):
            _guard(highs, model, *model.pairs[pair])
            guarded.append(pair)
        if best is not None:  # a warm start; HiGHS completes the columns that `add_all_rules` added
            columns = np.r_[:size, first_guard : first_guard + len(guarded)]
            highs.setSolution(len(columns), columns, np.r_[best, best[model.pairs[guarded, 0]] > DUST])
        highs.setOptionValue("time_limit", left)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        x = np.array(highs.getSolution().col_value)[:size]
        suspects = suspects | broken_pairs(model, x)
        if suspects.sum() == len(guarded):
            return x if best is None or x @ cost < best @ cost else best
    return best


def _make_integer(highs: highspy.Highs, columns: Ints) -> None:
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))


def _guard(highs: highspy.Highs, model: LinearModel, first: int, second: int) -> None:
    """Add a big-M binary: at 1 only the first column may be above 0, and at 0 only the second."""
    which, high = highs.getNumCol(), model.high
    highs.addVar(0, 1)
    _make_integer(highs, np.array([which]))
    highs.addRow(-np.inf, 0, 2, np.array([first, which]), np.array([1, -high[first]]))
    highs.addRow(-np.inf, high[second], 2, np.array([second, which]), np.array([1, high[second]]))
