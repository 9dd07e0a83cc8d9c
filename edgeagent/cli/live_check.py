"""`check --live`: the real intake on the real broker and feeds, with nothing stored or commanded."""

import logging
import time

import click
from paho.mqtt.client import Client

from edgeagent.cli.options import print_table
from edgeagent.daemon.feeds import Feeds
from edgeagent.ingest.channel import Channel, InputStatus, duration
from edgeagent.ingest.intake import Intake
from edgeagent.ingest.reading_channel import ReadingChannel
from edgeagent.ingest.series_channel import SeriesChannel
from edgeagent.ingest.tracks import CounterTrack
from edgeagent.ingest.wildcard_channel import WildcardChannel
from edgeagent.settings import Settings
from edgeagent.tools.setup.diagnosis import Diagnosis
from edgeagent.tools.setup.listening import listen


def check_live(settings: Settings, seconds: float) -> None:
    logging.getLogger("edgeagent.ingest").setLevel(logging.ERROR)  # the findings say the same, once
    intake, feeds = Intake(settings), Feeds(settings)
    diagnosis = Diagnosis(settings, intake)
    for name, body in feeds.poll(time.time()):
        intake.receive_feed(name, body, time.time())

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        intake.receive(topic, payload, retained, time.time())

    def tick(client: Client) -> None:
        for topic, payload in intake.keepalives(time.time()):
            client.publish(topic, payload)
        diagnosis.observe(time.time())

    started = time.monotonic()
    click.echo(f"Listening for {duration(seconds)}; Ctrl-C ends it sooner.", err=True)
    listen(settings.mqtt, intake.topics, seconds, receive, tick)
    now = time.time()
    rows = [_row(intake.channels[name], status, settings) for name, status in intake.status(now).items()]
    click.echo()
    print_table(["Input", "State", "Value", "Age", ""], rows)
    findings = [*feeds.warnings(), *diagnosis.findings(now, time.monotonic() - started)]
    click.echo("" if findings else "\nNothing looks wrong.")
    for finding in findings:
        click.echo(f"{finding.subject}: {finding.message}")


def _row(channel: Channel, status: InputStatus, settings: Settings) -> list[str]:
    value, remark = status.value, ""
    if isinstance(channel, SeriesChannel) and channel.covers_until:
        remark = f"until {settings.site.calendar.local(channel.covers_until):%a %d %b %H:%M}"
    elif isinstance(channel, WildcardChannel):
        remark = f"sum of {len(channel.tracks)} meters"
    elif isinstance(channel, ReadingChannel):
        total = channel.track.total if isinstance(channel.track, CounterTrack) else None
        if channel.retained and total is None:
            total, value = (
                (channel.retained.value, None) if channel.is_counter else (None, channel.retained.value)
            )
            remark = "retained"
        if total is not None:
            remark = f"counter at {total:.12g} {channel.source.unit} {remark}".strip()
    age = "-" if status.age_seconds is None or "retained" in remark else duration(status.age_seconds)
    return [channel.name, status.state, "-" if value is None else f"{value:.6g} {status.unit}", age, remark]
