"""A number in a program's output is read exactly, or the call fails. None is misread."""

import json
import math
import random
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrqpso.problems.outputs import Outputs
from mrqpso.programs.printed import UnreadableError, all_numbers, last_number


def named(text, name="loss", **settings):
    return Outputs(None, name, **settings).from_text(text).value


def plain(form, spell=lambda text: text):
    """A way of printing: from a value to its text, and to the value that the text means."""
    return lambda value: (spell(form % value), float(form % value))


def fortran(letter):
    def spelt(value):
        digits, exponent = f"{abs(value):.6e}".replace(".", "").split("e")
        power = int(exponent) + 1
        text = f"{'-' * (value < 0)}0.{digits}{letter if abs(power) < 100 else ''}{power:+03d}"
        return text, float(f"{value:.6e}")

    return spelt


def localised(group, mark, minus="-", digits="0123456789"):
    table = str.maketrans({",": group, ".": mark, "-": minus} | dict(zip("0123456789", digits, strict=True)))
    return lambda value: (f"{value:,.2f}".translate(table), float(f"{value:.2f}"))


ALWAYS_READ = {
    **{f"C {form}": plain(form) for form in ("%g", "%.17g", "%e", "%+.3E", "%f", "%#.0f", "%012.4f")},
    **{f"Fortran {letter}": fortran(letter) for letter in "EDQ"},
    "Fortran without a zero": plain("%.4f", lambda text: text.replace("0.", ".") if text[0] == "0" else text),
    "Java": plain("%.15E", lambda text: text.replace("E+", "E").replace("E-0", "E-")),
    "MATLAB": plain("%.4e"),
    "typographic": plain("%.5e", lambda text: text.replace("-", "−")),
}
READ_OR_REFUSED = {
    "English": localised(",", "."),
    "German": localised(".", ","),
    "French": localised("\u202f", ","),
    "Swedish": localised("\xa0", ",", "−"),
    "Swiss": localised("’", "."),
    "SI": localised(" ", "."),
    "Latin-1": localised("\ufffd", "."),
    "Python": localised("_", "."),
    "Hebrew": localised(",", ".", "\u200e-"),
    "Arabic": localised("٬", "٫", "\u061c-", "٠١٢٣٤٥٦٧٨٩"),
    "decimal comma": plain("%.6e", lambda text: text.replace(".", ",")),
    "comma without a zero": plain("%.3f", lambda text: text.replace(".", ",").removeprefix("0")),
    "Ukrainian Java": plain("%.0e", lambda text: text.replace("e+", "\u0415").replace("e", "\u0415")),
    "power of ten": plain("%.3e", lambda text: text.replace("e", "×10^")),
    "spaced power": plain("%.3e", lambda text: text.replace("e", " x 10^")),
    "Fortran ES": plain("%.3e", lambda text: text.replace("e", "") if text[-4] in "+-" else text),
    "Fortran overflow": plain("%8.2f", lambda text: "*" * 8 if len(text) > 8 else text),
    "C %a": lambda value: (value.hex(), value),
}
ABOVE = ["", "iterations 12\n", "loss = 99\n", "\x1b[1mv2.3.1\x1b[0m 12:30:01\r\n"]
LABELS = ["loss = ", "loss: ", "loss=", "epoch: 3, loss:  ", " loss =\n\n    ", "a=1,loss="]
BELOW = ["", "\n", " m^2\n", " kg\r\ndone\n", "\n*** finished ***\n"]


def outputs(printer, count=200):
    """Seeded values of every size: each one's text, that text among other text, and what it means."""
    rng = random.Random(0)
    for _ in range(count):
        value = rng.uniform(-10, 10) * 10.0 ** rng.choice([rng.randint(-300, 300), rng.randint(-3, 7)])
        text, meant = printer(rng.choice([value, value, float(round(value))]))
        yield text, rng.choice(ABOVE) + rng.choice(LABELS) + text + rng.choice(BELOW), meant


@pytest.mark.parametrize("printer", ALWAYS_READ.values(), ids=ALWAYS_READ)
def test_a_plain_number_is_read_exactly(printer):
    for text, output, meant in outputs(printer):
        assert last_number(output)[0] == named(output) == last_number(f"[1] {text}\n")[0] == meant
        assert all_numbers(f"r1 = {text}\n[1] {text}\t{text}; {text}") == [meant] * 4


@pytest.mark.parametrize("printer", READ_OR_REFUSED.values(), ids=READ_OR_REFUSED)
def test_no_other_number_is_misread(printer):
    for _, output, meant in outputs(printer):
        with suppress(UnreadableError):
            assert last_number(output)[0] == meant, output
        with suppress(UnreadableError):
            assert named(output) == meant, output
        with suppress(UnreadableError):
            assert named(output, patterns={"loss": r"loss\s*[=:]\s*(\S+)"}) == meant, output


@pytest.mark.parametrize(
    "ending",
    [
        *["drag =", "drag: ---", "drag = failed", "solution diverged", "Newton did not converge", "ERROR"],
        *['[1] "none"', "numeric(0)", "NULL", "1 018.64", "drag = - 3", "3.5-", "3 + 4i", "4.7k"],
        *["0.25 +/- 0.01", "0\0.\x002\x005\0", "1.0e+03 *\n\n  1.2500  2.5000"],
    ],
)
def test_an_earlier_number_or_a_part_of_one_never_stands_in(ending):
    with pytest.raises(UnreadableError, match="in the line"):
        last_number(f"iterations 12\n{ending}\n")


@pytest.mark.parametrize(
    "text", ["0.25 1/s", "tensor(0.2500, device='cuda:0')", "np.float64(0.25)", "0.25\nconverged, no error"]
)
def test_what_surrounds_a_number_is_passed_over(text):
    assert last_number(text)[0] == 0.25


@pytest.mark.parametrize(
    "text",
    [
        "loss = 9\nloss = 0.25\nelapsed: 3 s",
        "loss = 0.25\ninitial loss = 9\nloss_total = 8\nmax loss: 7",
        "mass = 3 kg loss = 0.25 dB at= 1e6",
        "solver=cg loss=0.25 epoch=10",
        "| epoch: 3 | loss: 0.25 | time: 12:30:01 |",
        "2024-03-01 12:30:01,123 INFO loss = 0.25",
        "epoch 1 loss: 9\nepoch 2 loss: 0.25",
        "Result: loss = 0.25",
        " loss ........ = 0.25D+00",
        "loss (dB): 0.25",
        "{'loss': 0.25, 'epoch': 10}",
        '{"loss": 9}\nresult {"loss": 0.25, "epoch": 10}\ndone 3',
        "starting\n" + json.dumps({"loss": 0.25, "train": {"loss": 9}}, indent=2),
        '{"results": {"loss": [0.25]}}',
        '{"loss": "0.25"}',
        'loss = 9\nloss = 0.25 settings={"rate": 1}',
        'loss = 9\n{"rate":\n 1} loss = 0.25',
        '{"rate": 1}{"loss": 0.25}',
        'loss: {"loss": 0.25}',
        "".join(f"step = {step}, loss = {4.0**-step}\n" for step in (5, 4, 3, 2, 1)),
    ],
)
def test_an_output_is_found_by_its_name(text):
    assert named(text) == 0.25


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("initial loss = 9", "no output named 'loss'"),
        ("Loss = 9", "did you mean 'Loss'"),
        *(
            (f"loss = 9\nloss = {value}", "one plain number")
            for value in ("*****", "", "1 2 3", "1.5 x 10^3")
        ),
        ("loss: 9\nloss: ***** lift: 3", "one plain number"),
        ('{"loss": 9}\n{"loss": null}', "one plain number"),
        ('{"train": {"loss": 1}, "test": {"loss": 2}}', "several values"),
        ('{"loss": 3} loss = 1', "several values"),
        ('loss = 9\nloss = {"train": 1}', "one plain number"),
        ("loss: 9\nepoch 2 loss: 1", "each may be 'loss'"),
    ],
)
def test_a_named_output_in_doubt_is_refused(text, why):
    with pytest.raises(UnreadableError, match=why):
        named(text)


@pytest.mark.parametrize("pattern", [r"Cd (\S+)", r"Cd (-?[\d.]+)", r"(\d+\.\d+\S*)", r"Cd.*(\d\S+)"])
def test_a_pattern_never_takes_a_part_of_a_number(pattern):
    text = "Cd 1.5\nCd -2.5e-3\n"
    if pattern == r"Cd (\S+)":
        assert named(text, patterns={"loss": pattern}) == named(text, pattern) == -0.0025
    else:
        with pytest.raises(UnreadableError, match=r"Cd -2\.5e-3"):
            named(text, patterns={"loss": pattern})


def test_a_pattern_may_pick_a_cell_of_a_row():
    assert named("10,20,30\n", patterns={"loss": r"^\d+,(\d+),"}) == 20


def test_further_outputs_are_numbers_or_text_and_prose_is_left_out():
    text = 'Note: no mode was selected\nloss = 1\nmode 2 = 5 Hz\nlabel = =SUM(A1)\n{"ok": true, "by": "<b>"}'
    assert Outputs(None, "loss").from_text(text).outputs == {
        "loss": 1,
        "mode 2": 5,
        "label": "=SUM(A1)",
        "ok": 1,
        "by": "<b>",
    }


def test_text_from_json_can_always_be_written():
    assert Outputs(None, "loss").from_text(r'{"loss": 1, "\ud800": "a\udfff"}').outputs["?"] == "a?"


@pytest.mark.parametrize("text", ["1,5 2,5", "1 **** 2", "0.1E+01-0.2E+01", "3*0.0", "[1, null]", "none"])
def test_a_vector_in_doubt_is_refused(text):
    with pytest.raises(UnreadableError):
        all_numbers(text)


def test_a_vector_may_be_a_row_of_csv_or_json():
    assert all_numbers('0.5,-1.5,2e3\n{"r": [1, 2.5]}') == [0.5, -1.5, 2000, 1, 2.5]
    assert math.isnan(all_numbers("1 NaN")[1])


PIECES = [*"0159.,-+eD*=: \t\n\r{}[]()\"'^/#x;|_\0٣²", "loss", "nan", "inf", '{"loss":', "kg", "1.0000-105"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=25).map("".join))
def test_any_text_is_read_or_refused(text):
    for read in (last_number, all_numbers, named, lambda text: named(text, patterns={"loss": "loss(.+)?"})):
        with suppress(UnreadableError):
            read(text)
