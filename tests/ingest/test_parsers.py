"""Property tests of the parsers. HYPOTHESIS_PROFILE=fuzz runs them at length."""

import json
import math
from contextlib import suppress
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.jsonpath import JsonPath
from edgeagent.ingest.decoding import MAX_DEPTH, MAX_PAYLOAD_BYTES, decode_json
from edgeagent.ingest.timestamps import parse_stamp
from edgeagent.tools.setup.proposal import propose
from edgeagent.tools.setup.survey import Survey
from tests.ingest.rig import T0, Rig
from tests.ingest.test_wire_examples import EXAMPLES, inputs_for, take
from tests.support import site

KEYS = st.sampled_from(
    ["a", "b", "w", "at", "start", "end", "time", "value", "rows", "unit", "timezone", "state"]
)
TIMES = st.integers(T0 - 10**5, T0 + 10**5) | st.datetimes().map(str) | st.just("2026-01-15T00:00Z")
LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.integers(0, 99) | TIMES
)
DOCUMENTS = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=12)
ROW = st.fixed_dictionaries({"value": LEAVES}, optional=dict.fromkeys(("start", "end", "time"), TIMES))
PAYLOADS = st.binary(max_size=30) | (DOCUMENTS | st.lists(ROW, max_size=4)).map(
    lambda it: json.dumps(it).encode()
)
EVERY_KIND = """
[inputs]
load = { topic = "t", unit = "W", availability_topic = "lwt" }
pv = { topic = "t", unit = "W", field = "w", time_field = "at", offline_is_zero = true }
grid = { topic = "t", unit = "Wh", field = "add(a, b)", where = "a > `0`" }
gas = { topic = "t", unit = "m3" }
heat = { topic = "+", unit = "GJ" }
spot_price = { topic = "t" }
pv_forecast = { topic = "t", unit = "Wh" }
"""


def assert_sound(intake, now):
    assert all(math.isfinite(row.value) and row.start % 300 == 0 for row in intake.drain(now))
    assert not any("could not be read" in str(status.last_error) for status in intake.status(now).values())
    json.dumps([intake.state(), intake.live(now), len(intake.warnings(now))], allow_nan=False)


@given(st.lists(st.tuples(st.sampled_from(["t", "t", "lwt"]), PAYLOADS, st.booleans()), max_size=6))
def test_no_message_raises_or_stores_a_non_number(messages):
    rig = Rig(EVERY_KIND)
    for number, (topic, payload, retained) in enumerate(messages):
        rig.send(400 * number, topic, payload, retained)
    assert_sound(rig.intake, T0 + 3000)


def damaged(document, data):
    """The document with one part replaced."""
    if not isinstance(document, dict | list) or not document or data.draw(st.integers(0, 5)) == 0:
        return data.draw(DOCUMENTS)
    key = data.draw(st.sampled_from(list(document) if isinstance(document, dict) else range(len(document))))
    document[key] = damaged(document[key], data)
    return document


@given(st.sampled_from([one for one in EXAMPLES if one["payload"][:1] in ("{", "[")]), st.data())
def test_no_preset_trips_over_a_damaged_payload_and_discover_still_writes_config(example, data):
    example = example | {"payload": json.dumps(damaged(json.loads(example["payload"]), data))}
    for choice in inputs_for(example).values():
        assert_sound(take(example, choice, T0 + 40_000), T0 + 41_000)
    survey = Survey()
    survey.note(example["topic"] + data.draw(st.text(max_size=3)), example["payload"].encode())
    site(propose(survey))


@given(DOCUMENTS)
def test_decoding_agrees_with_the_standard_library(document):
    text = json.dumps(document)
    assert decode_json(text.encode()) == json.loads(text, parse_constant=lambda _name: None)


@given(st.binary() | st.text('[]{}",:1e-\\u').map(str.encode))
def test_decoding_fails_only_with_a_plain_reason(payload):
    try:
        decode_json(payload)
    except ValueError as error:
        assert str(error).startswith("the payload is")


def test_limits_on_size_and_nesting():
    assert decode_json(b"[" * MAX_DEPTH + b"]" * MAX_DEPTH)
    assert decode_json(json.dumps("[" * (MAX_PAYLOAD_BYTES - 2)).encode())
    for payload in (b"[" * 33 + b"]" * 33, b'{"a":' * 40 + b"1" + b"}" * 40, b"[" * 500_000):
        with pytest.raises(ValueError, match="nested more than 32 deep"):
            decode_json(payload)
    with pytest.raises(ValueError, match="larger than 512 KiB"):
        decode_json(b" " * MAX_PAYLOAD_BYTES + b"1")


def test_a_byte_order_mark_or_a_c_strings_end_is_passed_over():
    assert decode_json(b'\xef\xbb\xbf{"a": 1}\r\n\0') == {"a": 1}


@pytest.mark.parametrize(
    ("expression", "is_null"),
    [("a", True), ("b.c", True), ("d[1]", True), ("b.x", False), ("a.c", False), ("d[2]", False)],
)
def test_a_null_is_told_from_an_absent_key(expression, is_null):
    assert JsonPath(expression).finds_null({"a": None, "b": {"c": None}, "d": [1, None]}) == is_null


@pytest.mark.filterwarnings("ignore:deprecated string literal")
@given(st.text("ab.[]*?|&(),`'\"{}:0@<=- ", max_size=12) | st.text(max_size=5), DOCUMENTS)
def test_an_expression_is_refused_at_load_or_never_raises(expression, document):
    try:
        path = JsonPath(expression)
    except ValueError as error:
        assert "JMESPath" in str(error)
    else:
        path.search(document)


@pytest.mark.parametrize(
    ("expression", "found"),
    [
        ("add(a, text, list)", 10.5),
        ("add(a, absent)", None),
        ("subtract(text, a)", 1.5),
        ("[subtract(a, a), add(list)]", [0, 7]),
        ("zip(list, list)[*][1]", [3, 4]),
        ("zip(list, [a])", None),
        ("items(@)[0]", ["a", 1]),
    ],
)
def test_the_added_functions(expression, found):
    assert JsonPath(expression).search({"a": 1, "text": "2.5", "list": [3, 4]}) == found


@given(LEAVES | st.text("0123456789-:TZ+. W", max_size=26))
def test_a_stamp_is_a_finite_time_or_refused(value):
    with suppress(ValueError):
        assert math.isfinite(parse_stamp(value, ZoneInfo("Europe/Amsterdam"), T0))
