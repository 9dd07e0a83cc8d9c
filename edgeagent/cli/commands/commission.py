"""`edgeagent commission`"""

import json
import logging
import signal
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click
from paho.mqtt.client import Client

from edgeagent.cli.options import config_option
from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import UserError, suggestion
from edgeagent.settings import Settings
from edgeagent.tools.commission.procedure import Agenda, agenda_for
from edgeagent.tools.commission.running_agent import HOLD_SECONDS, RunningAgent
from edgeagent.tools.commission.verdicts import Verdicts
from edgeagent.tools.commission.visit import Visit
from edgeagent.tools.setup.listening import MeterPolling, listen

_GREETING_SECONDS = 5
_ENDS_BY_ITSELF = f"Any override that is left ends by itself within {format_duration(HOLD_SECONDS)}"
_HEADINGS = {"proved": "Proved", "not_proved": "Not proved", "findings": "Wrong"}


@click.command("commission")
@config_option
@click.option("--asset", "assets", metavar="NAME", multiple=True, help="Only this asset. May be repeated.")
@click.option("--yes", is_flag=True, help="Do not ask before moving the assets.")
@click.option("--json", "as_json", is_flag=True, help="Print findings, proved and not_proved as JSON.")
def command(settings: Settings, assets: tuple[str, ...], yes: bool, as_json: bool) -> None:
    """Prove each asset's command, and each meter's sign, unit and place.

    Through the running agent, it steps each asset's power for a moment, and checks that the asset's own meter
    and the site's move with it. It says what it could not prove, and why. It leaves no override behind, also
    after Ctrl-C, and exits with 1 if something is wrong.
    """
    if not settings.assets:
        raise UserError("the config has no asset to step. `edgeagent check --live` shows the inputs")
    for name in (name for name in assets if name not in settings.assets):
        known = list(settings.assets)
        raise UserError(f'there is no asset "{name}".{suggestion(name, known)} Known: {", ".join(known)}')
    logging.getLogger("edgeagent.ingest").setLevel(logging.ERROR)
    booted_at = time.time() - time.monotonic()

    def clock() -> float:
        return booted_at + time.monotonic()

    agent = _find_agent(settings, clock)
    agenda = agenda_for(settings, agent, list(dict.fromkeys(assets)) or list(settings.assets))
    _announce(settings, agenda)
    if agenda.stepped and not yes and not _agrees():
        raise UserError("nothing was moved. Answer y, or give --yes")
    visit = Visit(settings, agent, agenda, _say)
    _run(settings, visit, clock)
    if visit.procedure.error:
        raise UserError(f"{visit.procedure.error}" + ("" if agent.is_clean else f". {_ENDS_BY_ITSELF}"))
    if not agent.is_clean:
        click.echo(f"Warning: the agent has not confirmed the end. {_ENDS_BY_ITSELF}.", err=True)
    verdicts = visit.verdicts()
    (_print_json if as_json else _print)(verdicts)
    click.get_current_context().exit(130 if visit.procedure.is_stopped else int(bool(verdicts.findings)))


def _find_agent(settings: Settings, clock: Callable[[], float]) -> RunningAgent:
    agent = RunningAgent(settings, f"commission-{uuid.uuid4().hex[:8]}")
    with _stopped_by_signals(_abort):
        listen(
            settings.mqtt,
            agent.topics,
            _GREETING_SECONDS,
            lambda topic, payload, retained: agent.receive(topic, payload, retained, clock()),
            is_done=lambda: bool(agent.status and agent.health),
        )
    agent.require_commanding()
    return agent


def _announce(settings: Settings, agenda: Agenda) -> None:
    for name, choice in agenda.stepped.items():
        doing = (
            "started once, and left to finish its run"
            if choice.is_single
            else f"switched between {choice.rest} and {choice.step}"
        )
        if settings.assets[name].sets_own_power:
            doing = "set to the far end of its comfort band for some minutes"
        _say(f"{name} will be {doing}, at up to {settings.assets[name].peak_kw:g} kW.")
    for name in agenda.resting.keys() - agenda.stepped.keys():
        _say(f"{name} will be held in the mode {agenda.resting[name]} meanwhile.")
    for name, why in agenda.left_alone.items():
        _say(f"{name} is not stepped. {why}")
    if agenda.stepped:
        is_electric = any(settings.assets[name].electric for name in agenda.stepped)
        advice = (
            "Plug in any car, and leave kettles and ovens off."
            if is_electric
            else "Use no hot water meanwhile."
        )
        _say(f"Each takes from half a minute to five. {advice}")
        _say("The site's limits hold, but a step counts towards any demand charge. Ctrl-C ends it.")


def _agrees() -> bool:
    with suppress(click.Abort):
        return click.confirm("Go ahead?", err=True)
    click.echo(err=True)
    return False


def _run(settings: Settings, visit: Visit, clock: Callable[[], float]) -> None:
    polling = MeterPolling(settings, visit.intake, clock)

    def tick(client: Client) -> None:
        polling.poll()
        for topic, payload in visit.tick(clock()):
            client.publish(topic, payload, qos=1)

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        visit.receive(topic, payload, retained, clock())

    try:
        with _stopped_by_signals(visit.procedure.stop):
            listen(settings.mqtt, visit.topics, float("inf"), receive, tick, lambda: visit.procedure.is_done)
    except ConnectionError:
        raise UserError(f"the connection to the broker was lost. {_ENDS_BY_ITSELF}") from None


def _abort() -> None:
    raise click.Abort


@contextmanager
def _stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, `kill`, and the loss of the terminal."""
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _say(text: str) -> None:
    with suppress(OSError):  # the assets are handed back even if the terminal has gone
        click.echo(text, err=True)


def _print(verdicts: Verdicts) -> None:
    for key, heading in _HEADINGS.items():
        if messages := getattr(verdicts, key):
            click.echo(f"\n{heading}:")
        for subject, message in messages.items():
            click.echo(f"  {subject}: {message}")
    counts = (f"{len(getattr(verdicts, key))} {heading.lower()}" for key, heading in _HEADINGS.items())
    click.echo(f"\n{', '.join(counts)}.")
    if verdicts.findings:
        click.echo("Mend that, reload the agent if its config has changed, and run this again.")


def _print_json(verdicts: Verdicts) -> None:
    lists = {
        key: [{"subject": subject, "message": message} for subject, message in messages.items()]
        for key, messages in verdicts._asdict().items()
    }
    click.echo(json.dumps(lists))
