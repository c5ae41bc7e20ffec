import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mrqpso import InputError
from mrqpso.programs.templates import Template

VALUES = {"a": 0.1 + 0.2, "n": 7, "Größe (mm)": -1e-5, "solver": "{n} \\1 $(x)"}


@pytest.fixture
def fill(tmp_path):
    def filled(content):
        (tmp_path / "in.tpl").write_bytes(content.encode() if isinstance(content, str) else content)
        template = Template(tmp_path / "in.tpl", {name: [value] for name, value in VALUES.items()})
        template.write(template.target, VALUES)
        return (tmp_path / "in").read_bytes()

    return filled


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{a} {n} {Größe (mm)}", "0.30000000000000004 7 -1e-05"),
        ("{a:.6e}|{a:8.3f}|{n:03d}|{n:<3}|{a: .1E}", "3.000000e-01|   0.300|007|7  | 3.0E-01"),
        ('{"k":{n}} {{n}} { {n} }', '{"k":7} {n} { 7 }'),
        ("{solver}", "{n} \\1 $(x)"),
        *(
            (text, text)
            for text in ["{b} {b:.3q} {} {{b}} {a {a + 1} { a }", "{a: 1} {n: 10, a: 2}", "a\r\nb\r"]
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_placeholders_are_filled_and_other_braces_stay(fill, text, expected, encoding):
    assert fill(text.encode(encoding)) == expected.encode(encoding)


@pytest.mark.parametrize("field", ["{a:d}", "{a:%f}", "{solver:.3f}", "{n:999999999}", "{a:n}"])
def test_a_format_that_does_not_fit_is_refused_with_its_line(fill, field):
    with pytest.raises(InputError, match=r"in\.tpl, line 2: .* is not a format"):
        fill(f"title\n{field}")


OTHER_BYTES = st.lists(st.sampled_from([b"{", b"}", b":", b"{b}", b"\r\n"]) | st.binary(max_size=3)).map(
    b"".join
)


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(OTHER_BYTES, OTHER_BYTES)
def test_every_other_byte_is_kept(fill, before, after):
    before, after = (b" " + part.replace(b"a", b"").replace(b"n", b"") + b" " for part in (before, after))
    assert fill(before + b"{n}" + after) == before + b"7" + after
