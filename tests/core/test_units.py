import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.roles import STORED_UNITS
from edgeagent.core.units import find_unit, unit_for, unit_names


@pytest.mark.parametrize(
    ("text", "quantity", "value", "stored", "is_amount"),
    [
        ("W", "power", 1500, 1.5, False),
        (" Watts ", "power", 1500, 1.5, False),
        ("KW", "power", 2, 2, False),
        ("MW", "power", 300, 300_000, False),
        ("mW", "power", 2e6, 2, False),
        ("[kWh]", "power", 2, 2, True),
        ("kW·h", "power", 2, 2, True),
        ("MWh", "power", 2, 2000, True),
        ("mwh", "power", 2, 2000, True),
        ("mWh", "power", 2e6, 2, True),
        ("watt-minutes", "power", 90_000, 1.5, True),
        ("GJ", "power", 32.5, 9027.777778, True),
        ("therm", "power", 1, 29.3071, True),
        ("m³", "gas", 3, 3, True),
        ("m^3/hr", "gas", 3, 3, False),
        ("CCF", "gas", 1, 2.831685, True),
        ("kWh", "gas", 21.1, 2, True),
        ("kW", "gas", 21.1, 2, False),
        ("°C", "temperature", -2, -2, False),
        ("℃", "temperature", -2, -2, False),
        ("°F", "temperature", 41, 5, False),
        ("K", "temperature", 275.15, 2, False),
        ("W/m²", "irradiance", 90, 90, False),
        ("km/h", "speed", 10.8, 3, False),
        ("mph", "speed", 10, 4.4704, False),
        ("fraction", "percent", 0.4, 40, False),
        ("Eur/MWh", "price", 124, 0.124, False),
        ("eur_mwh", "price", 124, 0.124, False),
        ("eur_per_mwh", "price", 124, 0.124, False),
        ("€ per kWh", "price", 0.3, 0.3, False),
        ("p/kWh", "price", 35, 0.35, False),
        ("öre/kWh", "price", 35, 0.35, False),
        ("ore/kWh", "price", 35, 0.35, False),
    ],
)
def test_converts_to_the_stored_unit(text, quantity, value, stored, is_amount):
    unit = unit_for(text, quantity)
    assert unit.convert(value) == pytest.approx(stored, rel=1e-5)
    assert unit.convert(np.array([value])) == pytest.approx([stored], rel=1e-5)
    assert unit.is_amount == is_amount


@pytest.mark.parametrize(
    ("text", "quantity", "message"),
    [
        ("mw", "power", '"MW" or "mW"'),
        ("kWhh", "power", 'Did you mean "kWh"'),
        ("m3", "power", "must be a unit of power"),
        ("kVA", "power", "must be a unit of power"),
        ("kWh", "price", "EUR/MWh"),
    ],
)
def test_refuses_with_what_is_allowed(text, quantity, message):
    with pytest.raises(ValueError, match=message):
        unit_for(text, quantity)


@pytest.mark.parametrize("quantity", STORED_UNITS)
def test_every_offered_name_is_accepted(quantity):
    assert unit_for(STORED_UNITS[quantity], quantity).convert(7.0) == 7
    assert all(unit_for(name, quantity).quantity == quantity for name in unit_names(quantity))


@given(st.text())
def test_any_text_is_a_unit_or_none(text):
    unit = find_unit(text)
    assert unit is None or unit.factor > 0
