import logging
import os

import click

from edgeagent.cli.options import config_option
from edgeagent.daemon import service
from edgeagent.settings import Settings


@click.command("run")
@config_option
def command(settings: Settings) -> None:
    """Run the daemon until it is stopped. SIGHUP makes it read the config again."""
    service.set_up_logging()
    service.run(settings, click.get_current_context().meta["config_path"])
    # All is stored. Python would now wait for a fit or a download that nobody needs any more.
    logging.shutdown()
    os._exit(0)
