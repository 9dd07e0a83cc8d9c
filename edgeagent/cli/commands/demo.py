import signal
import time
from contextlib import suppress

import click

from edgeagent.cli.forecast_table import print_forecast
from edgeagent.cli.live_table import LiveTable
from edgeagent.cli.schedule_table import print_schedule
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.tools.demo.home import HISTORY_DAYS
from edgeagent.tools.demo.runner import Demo


@click.command("demo")
@click.option("--once", is_flag=True, help="Exit after the first full schedule.")
def command(once: bool) -> None:
    """Run the daemon against a loopback broker and a simulated home."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Demo() as demo:
        calendar, forecasts, shown_start = demo.settings.site.calendar, {}, None
        click.echo(
            f"A simulated home in Amsterdam, with {HISTORY_DAYS} days of history. Its config: {demo.config}"
        )
        click.echo(
            f"Broker: {demo.broker.name} on 127.0.0.1:{demo.broker.port}, topics {demo.settings.prefix}/#\n"
        )
        live = LiveTable(demo.home, calendar)
        for topic, message in demo.messages():
            if topic.startswith("forecast/"):
                forecasts[topic.removeprefix("forecast/")] = ForecastMessage(**message)
            elif topic.endswith("/command"):
                live.commands[topic] = message
            elif topic == "readings" and shown_start:
                live.print_row(time.time())
            elif topic == "schedule" and message["batteries"] and message["start"] != shown_start:
                # The very first schedule may be made before the battery has reported.
                for name, forecast in forecasts.items():
                    print_forecast(name, forecast, calendar, hours_per_row=6)
                print_schedule(ScheduleMessage(**message), calendar)
                click.echo(
                    f"\nStatus page: {demo.page_url}"
                    + (" (while the demo runs)" if once else "  (Ctrl-C stops the demo)")
                )
                if once:
                    return
                shown_start = message["start"]
                live.print_heading()
