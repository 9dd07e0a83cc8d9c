import pytest

from edgeagent.core.text import decode, read_text
from edgeagent.settings.secrets import read_secret

TEXT = "Zähler;Größe €\r\n1;2"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_what_editors_save(encoding, tmp_path):
    assert decode(TEXT.encode(encoding))[0] == TEXT
    (file := tmp_path / "site.toml").write_bytes(TEXT.encode(encoding))
    assert read_text(file, 1) == TEXT


def test_bytes_in_no_known_encoding_are_refused():
    with pytest.raises(UnicodeError):
        decode(b"\x81\x8d\x8f")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("password", ["R*8~<d+`ZcGPOQP", "m}L$Y", "qQSzPHrdYUüWTj"])
def test_a_password_is_never_taken_for_text_in_another_encoding(tmp_path, password, encoding):
    (tmp_path / "secret").write_bytes(f"{password}\n".encode(encoding))
    assert read_secret("mqtt.password", tmp_path / "secret", None, None) == password
