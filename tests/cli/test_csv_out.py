import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.cli.csv_out import write_csv
from edgeagent.core.errors import UserError


def test_numbers_have_three_decimals_or_more_and_missing_is_empty(capsys):
    write_csv(None, ["a"] * 8, [[1.5, np.float32(0.25), 1 / 3, -1e-9, -2.0, np.int64(7), np.nan, None]])
    assert capsys.readouterr().out.splitlines()[1] == "1.500,0.250,0.333333,0.000,-2.000,7,,"


@given(st.text("=+-@\t\r\n ,;\"'a1", max_size=12))
def test_text_cannot_become_a_formula_with_either_separator(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "out.csv"
    write_csv(path, [text, "b"], [["a", text]])
    for separator in ",;":
        with path.open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_a_folder_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(UserError, match="cannot write"):
        write_csv(tmp_path / "no" / "out.csv", ["a"], [])
