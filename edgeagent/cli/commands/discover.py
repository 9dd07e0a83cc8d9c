"""`edgeagent discover`: listens to a broker, and prints inputs to paste into a config."""

from pathlib import Path

import click

from edgeagent.cli.options import IN_FILE
from edgeagent.config import load_settings
from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import UserError
from edgeagent.core.topics import checked_filter
from edgeagent.settings.installed import CONFIG, installed_config
from edgeagent.settings.site import Mqtt
from edgeagent.tools.setup.listening import survey_broker
from edgeagent.tools.setup.proposal import propose


@click.command("discover")
@click.option(
    "-c",
    "--config",
    type=IN_FILE,
    metavar="FILE",
    help=f"Take the broker, login and TLS from this config. Default, with no --host or --port: {CONFIG}.",
)
@click.option("--host", help="The broker. Default: the config's, or 127.0.0.1.")
@click.option(
    "--port", type=click.IntRange(1, 65535), metavar="PORT", help="Its port. Default: the config's, or 1883."
)
@click.option("--topic", default="#", show_default=True, help="Listen only under this topic filter.")
@click.option(
    "--seconds", type=click.FloatRange(1, 86400), default=30, show_default=True, help="How long to listen."
)
def command(config: Path | None, host: str | None, port: int | None, topic: str, seconds: float) -> None:
    """Listen to a broker, and print inputs to paste into a config.

    It publishes nothing but the keepalive that a Victron system needs before it sends values.
    """
    try:
        checked_filter(topic)
    except ValueError as error:
        raise UserError(f"--topic: {error}") from None
    if not (config or host or port):  # the site's password must not go to another broker unasked
        config = installed_config()
    broker = load_settings(config).mqtt if config else Mqtt()
    broker = broker.model_copy(update={"host": host or broker.host, "port": port or broker.port})
    address = f"{broker.host}:{broker.broker_port}"
    click.echo(f"Listening to {address} for {format_duration(seconds)}; Ctrl-C ends it sooner.", err=True)
    survey = survey_broker(broker, topic, seconds)
    if proposal := propose(survey):
        click.echo(proposal)
    advice = (
        "Narrow the search with --topic: there were more"
        if survey.is_full
        else "A slow device may need --seconds 330"
    )
    click.echo(
        f"Heard {len(survey.topics)} topics{'' if proposal else ', and no readings'}. {advice}.", err=True
    )
