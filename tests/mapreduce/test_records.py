"""Records are lines of text that keep every bit."""

import base64
import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from mrqpso.evaluation.evaluations import Evaluations
from mrqpso.evaluation.journal import Journal
from mrqpso.mapreduce.records import from_line, key_of, to_line
from mrqpso.methods.work import record_key

plain = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab\t\n"), inner, max_size=3),
    max_leaves=8,
)


@given(st.integers(0, 99_999).map(record_key), plain)
def test_plain_data_makes_one_ascii_line_and_comes_back(key, value):
    line = to_line(key, {"value": value})
    assert line.isascii()
    assert (line.count(b"\t"), line.splitlines(keepends=True), key_of(line)) == (1, [line], key)
    assert repr(from_line(line)) == repr((key, {"value": value}))


@given(
    arrays.arrays(
        st.sampled_from(["<f8", ">f8", "f4", "i8", "u8", "?"]),
        arrays.array_shapes(min_dims=0, min_side=0, max_side=4),
    )
)
def test_arrays_keep_their_bits_in_any_layout(array):
    for sent in (array, array.T):
        received = from_line(to_line("k", {"a": sent}))[1]["a"]
        assert (received.shape, received.dtype.name) == (sent.shape, sent.dtype.name)
        assert received.astype(sent.dtype).tobytes() == sent.tobytes()
        assert received.flags.writeable


def test_another_program_can_read_an_array():
    stored = json.loads(to_line("k", {"x": np.array([1.5, -np.inf])}).split(b"\t")[1])["x"]
    assert struct.unpack("<2d", base64.b64decode(stored["base64"])) == (1.5, -np.inf)


@pytest.mark.parametrize("text", ['{"$class":"eval"}', '{"$array":"O","shape":[1],"base64":"AAAAAAAAAAA="}'])
def test_a_record_cannot_name_arbitrary_objects(text):
    with pytest.raises((KeyError, ValueError)):
        from_line(b"k\t" + text.encode())


@given(st.lists(st.integers(0, 99_999)))
def test_keys_sort_as_their_numbers_do(numbers):
    assert sorted(numbers, key=record_key) == sorted(numbers)


def test_a_journal_cut_anywhere_recalls_the_right_value_or_none(tmp_path):
    path, points, values = tmp_path / "calls", np.arange(6.0).reshape(3, 2), [0.125, -1e-300, 12345.0]
    rows = Evaluations.of(points, np.array(values), np.ones(3))
    Journal(path).keep([0, 1], rows.take(np.arange(2)), {})
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        Journal(path).keep([2], rows.take(np.array([2])), {})
        entries = [Journal(path).recall(number, point) for number, point in enumerate(points)]
        recalled = [entry and entry.row.value.item() for entry in entries]
        assert recalled in ([None, None, values[2]], [values[0], None, values[2]], values)
    assert recalled == values
    assert Journal(path).recall(0, points[1]) is None
