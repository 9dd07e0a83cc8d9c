"""The rules of control, at drawn sites with drawn mishaps. `make rules` draws many more.

Control never raises. No hard limit stays exceeded while something could give way. A programme does not start
into an overload, no goal passes unmet in silence, and nothing is switched for no cause. Only a hard limit
keeps a thermostat load off for longer than its `max_off_minutes`,
or takes a room's set point out of its band.
"""

import pickle
from contextlib import closing

import pytest

from edgeagent.control import allocation
from edgeagent.control.estimator import Estimator
from tests.control.rules.devices import Asset
from tests.control.rules.hard_sites import CAR, DUE_CAR, HARD_SITES, OVEN_AT_20
from tests.control.rules.sites import Mishap, Site, draw_site
from tests.control.rules.trial import Trial, rules_broken


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_a_drawn_site_keeps_the_rules(seed):
    assert rules_broken(draw_site(seed)) == []


@pytest.mark.parametrize("site", HARD_SITES.values(), ids=HARD_SITES)
@pytest.mark.slow
def test_a_hard_site_keeps_the_rules(site):
    assert rules_broken(site) == []


@pytest.mark.slow
def test_the_rules_catch_an_allocator_that_grants_everything(monkeypatch):
    monkeypatch.setattr(allocation._Headroom, "headroom_kw", lambda *_: 99.0)
    mishaps = Mishap("limit", 10, 5, "controlled_limit_kw", 4.2), Mishap("silent", 25, 10, "grid")
    site = Site((DUE_CAR,), OVEN_AT_20, mishaps, limit_kw=9, fuse_a=16)
    broken = {rule.partition(" is exceeded")[0] for rule in rules_broken(site)}
    assert {"the import limit", "the fuse of phase 1", "the limit on the assets", "the blind limit"} <= broken


@pytest.mark.slow
def test_asking_changes_nothing(tmp_path, monkeypatch):
    """At each minute of a site with every kind of asset, all that may be asked is asked."""
    assets = CAR, Asset("dishes", 2, 0.27), Asset("heater", 2, 1), Asset("tank", 3), Asset("battery", 5)
    assets += (Asset("panels", 2, cycle_minutes=(9, 4)), Asset("house", 2))
    make_frame, asked = Estimator.frame, []

    def frame_and_questions(estimator, snapshot, now, *more):
        frame, agent = make_frame(estimator, snapshot, now, *more), trial.daemon.agent
        if now % 60 == 0:
            controller, intake = agent.controller, agent.readings.intake
            states = [*controller._controls, estimator.site, estimator.overrides, *intake._checks.values()]
            before = pickled(states)
            asked.append(
                [control.propose(frame) for control in (*controller._consumers, controller._storage)]
            )
            for ask in (controller.commitments, controller.warnings, intake.live, intake.status):
                ask(now + 3600)
            controller.wants_replan(snapshot)
            controller.state()
            assert pickled(states) == before
        return frame

    def pickled(states):
        return pickle.dumps(states)

    monkeypatch.setattr(Estimator, "frame", frame_and_questions)
    with closing(Trial(Site(assets, OVEN_AT_20, limit_kw=9), tmp_path)) as trial:
        assert trial.run() == []
    assert len(asked) >= 60
