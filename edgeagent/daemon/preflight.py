"""What `run` refuses beyond the config's own rules. `check` asks the same."""

from edgeagent.core.errors import UserError
from edgeagent.cycle.requirements import check_plannable
from edgeagent.daemon.feeds import Feeds
from edgeagent.forecast.registry import make_method
from edgeagent.ingest.intake import Intake
from edgeagent.mqtt.client import make_client
from edgeagent.mqtt.outputs import Outputs
from edgeagent.settings import Settings


def preflight(settings: Settings) -> None:
    """Raises UserError. It reads secrets and certificates, but opens no connection and no database."""
    for name, choice in settings.forecasts.items():
        try:
            make_method(choice.model, choice.options)
        except UserError as error:
            raise UserError(f"forecasts.{name}: {error}") from None
    check_plannable(settings)
    Intake(settings)
    Feeds(settings)
    Outputs(settings)
    make_client(settings.mqtt)
