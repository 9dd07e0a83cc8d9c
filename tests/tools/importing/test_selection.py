"""Which series a file holds, and whether it counts up. The rows are invented."""

import pytest

from edgeagent.core.errors import UserError
from tests.tools.importing.test_shapes import KW, KWH, MIDNIGHT, rows

# In each, 1, 2, 0.5 and 4 kW are drawn and 1 kW is sent.
BALANCES = {
    "negative export": ("Datum,Bezug (kWh),Einspeisung (kWh)", "{t},{v},-0.25"),
    "generation for export": ("Date,Consumption (kWh),Generation (kWh)", "{t},{v},0.25"),
    "abbreviations": ("Fecha,AE_kWh,AS_KWh,AE_AUTOCONS_kWh", "{t},{v},0.25,7"),
    "shares of a community": ("Zeit,Verbrauch kWh,Restnetzbezug kWh,Einspeisung kWh", "{t},{v},0.1,0.25"),
}

# In each, the home takes 1, 2, 0.5 and 4 kW.
LOADS = {
    "home": ("Date,Home (kWh),Vehicle (kWh),From Grid (kWh)", "{t},{v},7,9"),
    "direct use": ("Zeit,Direkt verbraucht [kWh],Verbrauch [kWh]", "{t},0.1,{v}"),
    "number of the table": (",table,_time,_value,_measurement", ",0,{t},{v},kWh"),
    "codes of quality": ("Horodate,Valeur,Unité,Indice de vraisemblance,Etat", "{t},{v},kWh,0,0"),
}


@pytest.mark.parametrize(("header", "row"), BALANCES.values(), ids=BALANCES)
def test_the_grid_is_what_is_drawn_less_what_is_sent(read, header, row):
    assert read(f"{header}\n" + rows(row, KWH), role="grid") == (MIDNIGHT, [0, 1, -0.5, 3])


@pytest.mark.parametrize(("header", "row"), LOADS.values(), ids=LOADS)
def test_the_load_is_found_among_other_numbers(read, header, row):
    assert read(f"{header}\n" + rows(row, KWH)) == (MIDNIGHT, KW)


def test_a_column_named_for_the_grid_is_preferred_to_consumption(read):
    lines = "Zeit,PV-Ertrag(kW),Netz(kW),Batterie(kW),Verbrauch(kW)\n" + rows("{t},3,{v},1,9", [2, -1])
    assert read(lines, role="grid") == (MIDNIGHT, [2, -1])


def test_the_grid_is_not_worked_out_beside_a_battery(read):
    with pytest.raises(UserError, match="--column"):
        read("Date,Solar (kW),Battery (kW),Usage (kW)\n" + rows("{t},3,1,{v}", KW), role="grid")


@pytest.mark.parametrize("role", ["load", "pv"])
def test_a_share_of_a_flow_does_not_pass_for_the_whole(read, role):
    lines = "Date,PV to Home (kWh),PV to Grid (kWh),Grid to Home (kWh)\n" + rows("{t},1,2,{v}", KWH)
    with pytest.raises(UserError, match="--column"):
        read(lines, role=role)


def test_named_columns_of_export_are_subtracted_from_the_grid(read):
    lines = "Date,L1 (kW),L2 (kW),L1 returned (kW)\n" + rows("{t},{v},1,3", KW)
    assert read(lines, role="grid", columns=["2", "3", "4"]) == (MIDNIGHT, [-1, 0, -1.5, 2])


def test_consumption_beside_export_alone_is_pointed_out(understand):
    [warning] = understand("Date,Consumption (kWh),Surplus (kWh)\n" + rows("{t},{v},1", KWH)).warnings
    assert "grid input" in warning.message


@pytest.mark.parametrize("count", [3, 30])
def test_an_idle_register_beside_a_counter_adds_nothing(read, count):
    lines = "time,Import T1 kWh,Import T2 kWh\n" + rows("{t},{v},812.5", [900 + n / 4 for n in range(count)])
    assert read(lines) == (MIDNIGHT, [1] * (count - 1))


def test_a_young_register_beside_a_counter_is_one_too(read):
    lines = rows("{t},{v}", ["900,2", "901,2.25", "902,2.75"])
    assert read("time,Import kWh,Export kWh\n" + lines, role="grid") == (MIDNIGHT, [3, 2])


def test_a_large_amount_that_never_changes_is_refused(read):
    with pytest.raises(UserError, match=r"never changes\. Pass --counter"):
        read("Date,Energy (kWh)\n" + rows("{t},{v}", [8120] * 24))


def test_a_counter_that_starts_from_nothing_is_known_by_a_long_rise(read):
    totals = [n // 2 * 0.75 + n % 2 * 0.25 for n in range(101)]
    assert read("time,Import kWh\n" + rows("{t},{v}", totals)) == (MIDNIGHT, [1, 2] * 50)


def test_a_days_total_so_far_is_a_counter(read):
    day = [0] * 9 + [1.25, 3, 6, 10, 13, 15] + [16] * 9
    _, values = read("Time,Yield (kWh)\n" + rows("{t},{v}", day * 3, minutes=60), role="pv", step=60)
    assert values[32:39] == pytest.approx([1.25, 1.75, 3, 4, 3, 2, 1], abs=0.01)
    assert sum(filter(None, values)) == pytest.approx(48)
    with pytest.raises(UserError, match="--counter"):
        read("Time,Yield (kWh)\n" + rows("{t},{v}", day * 2, minutes=60), role="pv")


def test_a_column_may_have_a_longer_step_than_its_table(read):
    lines = "Start,kWh,Gas m3\n" + rows("{t},1,{v}", [2, "", "", "", 1, "", "", ""] * 3)
    assert read(lines, role="gas") == (MIDNIGHT, ([2] * 4 + [1] * 4) * 3)


def test_the_same_thing_in_two_forms_needs_no_choice(read):
    gas = "Date,Volume consommé (m3),Energie consommée (kWh)\n" + rows("{t},{v},9", KWH)
    assert read(gas, role="gas") == (MIDNIGHT, KW)
    pv = ";Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW\n" + rows("{t:%d.%m.%Y %R};{c};9", [70, 70.25, 70.75])
    assert read(pv, role="pv") == (MIDNIGHT, [1, 2])
