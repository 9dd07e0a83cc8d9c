"""Device commands from the real daemon, over a real broker."""

from tests.daemon.rig import HOME, online

RELAY = HOME + '[loads.washer.output]\npreset = "tasmota"\ndevice = "plug"\n'
RUN = ("edgeagent/test/load/washer/request", {"action": "run"})


def test_a_relay_is_switched_on_its_timer_and_released_at_a_clean_stop(broker, make_daemon):
    bus, daemon = broker.listen(), make_daemon(broker.port, RELAY).start()
    online(bus).send("soc", 50)
    bus.send(*RUN)
    bus.expect("cmnd/plug/TimedPower1", lambda payload: payload == "90000,ON")
    bus.forget()
    daemon.stop()
    bus.expect("cmnd/plug/POWER1", lambda payload: payload == "OFF")
    late = broker.listen("cmnd/#")
    late.send("cmnd/marker", "last")
    late.expect("cmnd/marker")
    assert len(late.messages) == 1, "a command was retained"


def test_a_dry_run_leaves_the_relay_alone(broker, make_daemon):
    bus, daemon = broker.listen(), make_daemon(broker.port, RELAY, site="dry_run = true").start()
    online(bus).send("soc", 50)
    bus.send(*RUN)
    bus.expect("schedule", lambda schedule: schedule["batteries"] and schedule["loads"]["washer"]["runs"])
    daemon.stop()
    bus.expect("status", lambda status: status == "offline")
    assert not [topic for topic, _ in bus.messages if topic.startswith("cmnd/")]
