import numpy as np
import pytest

from edgeagent.config import parse_settings
from edgeagent.tools.importing import Hints
from edgeagent.tools.importing.input_series import read_input


@pytest.fixture
def understand(tmp_path):
    """Read text or bytes as `import` does."""

    def read(content, role="load", zone="Europe/Amsterdam", step=15, columns=(), more="", **hints):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        config = f'[site]\nname = "t"\ntimezone = "{zone}"\nstep_minutes = {step}\n'
        settings = parse_settings(f'{config}[inputs.{role}]\ntopic = "t"\n{_unit(role)}{more}')
        return read_input(path, settings, role, columns, Hints(**hints))

    return read


@pytest.fixture
def read(understand):
    """The start of the series and its values, with None for a gap."""

    def start_and_values(*args, **kwargs):
        series = understand(*args, **kwargs).series
        return series.start, [
            None if np.isnan(value) else round(value, 6) for value in series.values.tolist()
        ]

    return start_and_values


def _unit(role):
    unit = {"gas": "m3", "temperature": "degC", "spot_price": "EUR/kWh"}.get(role, "W")
    return f'unit = "{unit}"\n'
