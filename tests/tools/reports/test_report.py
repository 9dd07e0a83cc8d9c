from edgeagent.cli.options import print_table
from edgeagent.tools.reports.report import blocks


def test_printed_tables_become_tables_and_the_rest_stays_text(capsys):
    rows = [["", "bill", "per day"], ["no battery", "10.5", "1"], ["agent", "-3", "22"]]
    print("Title")
    print_table(rows[0], rows[1:])
    print("A note.\n\nGaps:\n  first one\n  other one")
    assert list(blocks(capsys.readouterr().out)) == [
        "Title",
        rows,
        "A note.",
        "Gaps:\n  first one\n  other one",
    ]
