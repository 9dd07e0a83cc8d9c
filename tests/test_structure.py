"""Rules for the source as a whole."""

import graphlib

import grimp

from tests.support import ROOT


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those for type checking alone, count too."""
    graph = grimp.build_graph("edgeagent", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_a_battery_s_losses_are_worked_out_in_one_place():
    users = {
        path.name for path in (ROOT / "edgeagent").rglob("*.py") if "charge_efficiency" in path.read_text()
    }
    assert users == {"config.py", "physics.py", "audit.py", "device.py"}
