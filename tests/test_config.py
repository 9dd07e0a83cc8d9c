import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.config import load_settings, parse_settings
from edgeagent.core.errors import UserError
from edgeagent.settings.examples import example_text
from tests.support import SITE, edgeagent, site


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("step_minutes = 20", ["site.step_minutes", "5, 15, 30 or 60"]),
        ("step_minuts = 15", ["site.step_minuts", 'Did you mean "step_minutes"']),
        ("[bateries.home]", ["bateries", 'Did you mean "batteries"']),
        ("[batteries.home]\ncapacty_kwh = 1", ["batteries.home.capacty_kwh", '"capacity_kwh"']),
        ("[batteries.home]\ncapacity_kwh = true", ["batteries.home.capacity_kwh", "must be a number"]),
        ("[batteries.home]\ncapacity_kwh = nan", ["batteries.home.capacity_kwh", "finite"]),
        ('[batteries."a/#"]', ["batteries.a/#", "without / + #"]),
        ('[tariff.import]\nperiods = [{form = "1:00"}]', ["tariff.import.periods[0].form", '"from"']),
        ('country = "Holland"', ["site.country", "ISO country code"]),
        ("[mqtt]\nport = 70000", ["mqtt.port", "65535"]),
        ('[mqtt]\nprefix = "a/+"', ["mqtt.prefix", "wildcards"]),
        ("[forecasts.baseload]", ["forecasts.baseload", 'Did you mean "base_load"']),
        ("country = \u201cNL\u201d", ["line 4", "curly quotes"]),
    ],
)
def test_a_wrong_config_names_its_cause(text, words):
    with pytest.raises(UserError) as caught:
        site(text)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_misspelt_zone_gets_the_nearest():
    with pytest.raises(UserError, match='Did you mean "Europe/Amsterdam"'):
        parse_settings(SITE.replace("Amsterdam", "Amsterdm"))


def test_a_password_is_not_repeated_in_an_error():
    with pytest.raises(UserError) as caught:
        site('[mqtt]\nusername = "a"\npassword = 20261221')
    assert "20261221" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_from_a_windows_editor_loads(tmp_path, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes(SITE.replace("test", "küche").replace("\n", "\r\n").encode(encoding))
    settings = load_settings(path)
    assert (settings.prefix, settings.history.path) == ("edgeagent/küche", tmp_path / "history.db")


def test_another_code_page_is_harmless_in_a_comment(tmp_path):
    path = tmp_path / "site.toml"
    path.write_bytes(f"# \u0434\u043e\u043c\n{SITE}".encode("cp1251"))
    assert load_settings(path).site.name == "test"


def test_a_code_fence_pasted_from_the_manual_is_named():
    with pytest.raises(UserError, match="Delete the lines that start with ```"):
        parse_settings(f"```toml\n{SITE}```\n")


def test_a_no_break_space_is_named():
    with pytest.raises(UserError, match="no-break spaces"):
        parse_settings(SITE.replace(" = ", " =\u00a0"))


@pytest.mark.parametrize("command", ["run", "check", "forecast"])
def test_a_wrong_config_stops_a_command_with_one_line(tmp_path, command):
    (tmp_path / "site.toml").write_text(SITE + "[mqtt]\nprot = 1")
    done = edgeagent(command, "-c", tmp_path / "site.toml", expect=2)
    assert done.stderr.count("\n") == 1
    assert 'mqtt.prot: unknown key. Did you mean "port"?' in done.stderr


@given(st.data(), st.sampled_from(["home", "substation"]))
def test_any_value_for_any_key_loads_or_is_explained(data, example):
    lines = example_text(example).splitlines()
    keyed = [n for n, line in enumerate(lines) if " = " in line and not line.startswith("#")]
    n = data.draw(st.sampled_from(keyed))
    value = data.draw(
        st.sampled_from(["-1", "0", "1e400", "true", '""', '"x"', "[]", "[1, 2]", "{}", "[{}]", "07:00:00"])
    )
    lines[n] = f"{lines[n].split(' = ')[0]} = {value}"
    try:
        assert parse_settings("\n".join(lines)).site.name
    except UserError as error:
        assert "\n" not in str(error)
