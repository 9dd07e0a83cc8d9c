import pytest

from edgeagent.core.text import decode

TEXT = "Zähler;Größe €\r\n1;2"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_what_editors_save(encoding):
    assert decode(TEXT.encode(encoding))[0] == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_does_not_garble_the_rest(encoding):
    assert decode(TEXT.encode(encoding) + b" caf\xe9") == (TEXT + " café", "utf-8")
