"""The daemon's loop with its real worker threads. The test holds their work up, and moves the clock."""

import json
import threading
from contextlib import ExitStack, closing

import pytest

from edgeagent.config import parse_settings
from edgeagent.cycle import forecasts
from edgeagent.daemon import cycle_runner, turns
from edgeagent.daemon.workers import Workers
from tests.control.world import flat_past, inputs
from tests.daemon.rig import eventually
from tests.daemon.stepped import SteppedDaemon
from tests.plan.sites import CHEAP_NIGHT, MONDAY, load
from tests.support import SITE

HOME = inputs("load") + CHEAP_NIGHT + load("dish", 2, 60)


@pytest.fixture
def go_on():
    """Work that waits for this event is held up until the test sets it, or ends."""
    event = threading.Event()
    yield event
    event.set()


@pytest.fixture
def start(tmp_path, go_on):
    with ExitStack() as stack:

        def started(text):
            settings = parse_settings(SITE + text, tmp_path)
            past = flat_past(settings, MONDAY, 0.7)
            daemon = stack.enter_context(closing(SteppedDaemon(settings, MONDAY, past, Workers)))
            daemon.agent.workers.start()
            stack.callback(daemon.agent.stop)
            stack.callback(lambda: go_on.set() or rest(daemon, "plan", "learn", "meters"))
            return daemon

        yield started


def rest(daemon, *lanes):
    eventually(lambda: not any(map(daemon.agent.workers.pending, lanes)))


def run(daemon, seconds, *lanes):
    """A pass each second, after which these lanes finish their work. Gives what was published."""
    sent = []
    for _ in range(seconds):
        sent += daemon.step(daemon.clock.now + 1, {})
        rest(daemon, *lanes)
    return sent


def hold_up(monkeypatch, module, name, go_on):
    """Gives the names of the threads that have called the function."""
    honest, threads = getattr(module, name), []

    def held(*args):
        threads.append(threading.current_thread().name)
        go_on.wait()
        return honest(*args)

    monkeypatch.setattr(module, name, held)
    return threads


def test_a_slow_first_fit_leaves_the_plan_to_last_week_s_profile(start, go_on, monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_TURN_SECONDS", 0.2)
    threads = hold_up(monkeypatch, forecasts, "fit", go_on)
    daemon = start(HOME)
    run(daemon, 8, "plan")
    assert daemon.latest("schedule")["base_load_kw"][:4] == [0.7] * 4
    assert daemon.latest("forecast/base_load")["model"] == "default_profile"
    assert ("model_fallback", "base_load") in daemon.warnings()
    go_on.set()
    run(daemon, 4, "plan", "learn")
    assert daemon.latest("forecast/base_load")["model"] == "auto"
    assert ("model_fallback", "base_load") not in daemon.warnings()
    assert set(threads) == {"learn_0"}


def test_a_plan_waits_for_the_fit_that_is_running(start, go_on, monkeypatch):
    fits = hold_up(monkeypatch, forecasts, "fit", go_on)
    plans = hold_up(monkeypatch, cycle_runner, "forecast_names", go_on)
    daemon = start(HOME)
    run(daemon, 1)
    eventually(lambda: fits)
    run(daemon, 7)
    assert daemon.agent.workers.pending("plan")
    eventually(daemon.agent._runner.turns._queue.locked)
    assert not plans
    go_on.set()
    rest(daemon, "plan")
    assert plans


def test_a_quick_first_fit_is_waited_for(start):
    sent = run(start(HOME), 4, "plan", "learn")
    assert {json.loads(payload)["model"] for topic, payload in sent if topic == "forecast/base_load"} == {
        "auto"
    }


def test_work_for_the_config_before_a_reload_publishes_nothing(start, go_on, monkeypatch, tmp_path):
    monkeypatch.setattr(turns, "LONGEST_TURN_SECONDS", 0.2)
    threads = hold_up(monkeypatch, cycle_runner, "forecast_names", go_on)
    daemon = start(HOME)
    run(daemon, 3, "learn")
    eventually(lambda: threads)
    daemon.agent.reconfigure(parse_settings(SITE + inputs("heat"), tmp_path))
    daemon.published()
    go_on.set()
    topics = {topic for topic, _ in run(daemon, 5, "plan", "learn")}
    assert "forecast/heat" in topics
    assert not topics & {"forecast/base_load", "schedule", "savings"}


def meter(name, role, server):
    return f'[inputs.{name}]\nrole = "{role}"\nurl = "{server.url}/{name}"\nunit = "W"\npoll_seconds = 1\n'


def test_plugs_that_never_answer_delay_no_other_meter(start, serve, go_on):
    quick, dead = serve(lambda request: request.reply(500)), serve(lambda _: go_on.wait())
    daemon = start(
        "".join(meter(f"plug{n}", "submeter", dead) for n in range(3)) + meter("grid", "grid", quick)
    )
    for second in range(1, 21):
        daemon.step(MONDAY + second, {})
        eventually(lambda: daemon.agent.workers.pending("meters") == 3)
    assert (len(quick.requests), len(dead.requests)) == (20, 3)


def test_a_reading_is_as_old_as_its_answer(start, serve, go_on):
    answers_once = serve(
        lambda request: request.reply(500) if len(answers_once.requests) < 2 else go_on.wait()
    )
    daemon = start(meter("grid", "grid", answers_once))
    daemon.step(MONDAY, {})
    rest(daemon, "meters")
    daemon.step(MONDAY + 27, {})  # the loop has stalled
    assert daemon.health()["inputs"]["grid"]["age_seconds"] == 27


def test_a_release_for_a_lost_broker_is_not_sent_when_it_has_just_come_back(make_world, monkeypatch):
    world = make_world(HOME, MONDAY)
    world.run(10)
    agent, honest = world.daemon.agent, world.daemon.agent.dispatcher.send
    agent.link.connected = False
    monkeypatch.setattr(
        agent.dispatcher, "send", lambda *given: setattr(agent.link, "connected", True) or honest(*given)
    )
    assert [topic for topic, _ in world.daemon.step(world.now + 1, {}) if topic.endswith("/command")] == []
