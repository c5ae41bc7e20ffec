"""What a program reads from its command or its deck is the value that the table has."""

import json
import tomllib
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

import mrqpso
from mrqpso import Choice, Command, InputError
from mrqpso.problems.digits import Digits
from mrqpso.programs.templates import Template

pytestmark = pytest.mark.usefixtures("tidy")

TEXTS = [
    "cg",
    "no",
    "007",
    "a: b",
    "a #b",
    'say "hi"',
    "it's",
    "C:\\temp",
    "",
    "*x",
    "~",
    "1:30",
    "é\nx",
    "R&D <1>",
]
NUMBERS = [1e-5, -1e-5, 1e16, 0.1, 7, True, False]
ATTACKS = [
    "a; echo 0; exit",
    "$(echo 0)",
    "`echo 0`",
    'a"; echo 0; "',
    "a'; echo 0; '",
    "a\necho 0",
    "*",
    "~",
]


def filled(name, text, value):
    Path(f"{name}.tpl").write_text(text)
    template = Template(Path(f"{name}.tpl"), {"v": [value]})
    template.write(template.target, {"v": value})
    return Path(name).read_text()


def run(command, bounds, template=None, name="in", max_evals=1, **settings):
    if template:
        Path(f"{name}.tpl").write_text(template)
    program = Command(command, templates=[f"{name}.tpl"] if template else ())
    return mrqpso.minimize(program, bounds, max_evals=max_evals, seed=0, **settings)


@pytest.mark.parametrize(
    ("name", "text", "read", "values"),
    [
        ("a.yaml", "k: {v}\n", yaml.safe_load, [*TEXTS, *NUMBERS, None]),
        ("a.YML", "{k: {v}, j: 1}  # a note\n", yaml.safe_load, [*TEXTS, *NUMBERS]),
        ("a.yaml", "k:\n  - {v} # note\n", lambda t: {"k": yaml.safe_load(t)["k"][0]}, [*TEXTS, *NUMBERS]),
        ("a.yaml", 'k: "{v}"', yaml.safe_load, [*TEXTS, "true", "1.10"]),
        ("a.yaml", "k: '{v}'", yaml.safe_load, ["it's", "C:\\temp"]),
        ("a.yaml", "k: {v:.0e}", yaml.safe_load, [1e-5]),
        ("a.yaml", "k: {v:g}", yaml.safe_load, [1e-5, 1e16]),
        ("a.json", '{"k": {v}}', json.loads, [*TEXTS, *NUMBERS, None]),
        ("a.json", '{"j": "\\"", "k": "{v}"}', json.loads, TEXTS),
        ("a.toml", "k = {v}", tomllib.loads, [*TEXTS, *NUMBERS]),
        ("a.toml", 'k = "{v}"', tomllib.loads, TEXTS),
        ("a.xml", '<a k="{v}"/>', lambda text: ElementTree.fromstring(text).attrib, TEXTS[:-2] + TEXTS[-1:]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*for a truth value")
def test_a_format_reads_back_the_value_that_was_written(name, text, read, values):
    for value in values:
        found = read(filled(name, text, value))["k"]
        assert (found, type(found)) == (value, type(value))


def test_a_part_of_a_word_and_a_piece_of_the_format_stay_as_they_are():
    for text in (
        "name: run_@",
        "cmd: sim --m=@",
        "k: a, @",
        "k: @, a",
        "k: a[@]",
        "k: h:@",
        "k: -@",
        "k: [a @]",
    ):
        assert filled("a.yaml", text.replace("@", "{v}"), "-O2") == text.replace("@", "-O2")
    assert filled("a.yaml", "k: -{v}\nj: [\n  {v},\n]", 1e-5) == "k: -1.0e-05\nj: [\n  1.0e-05,\n]"
    assert filled("a.sh", "cat <<'END'\n{v}\nEND", "$a") == "cat <<'END'\n$a\nEND"
    with pytest.warns(UserWarning, match='for JSON text, write "{v}"'):
        assert filled("a.json", '{"k": {v}}', "[1, 2]") == '{"k": [1, 2]}'
    with pytest.raises(InputError, match="no spelling"):
        filled("a.toml", "k = {v}", None)


def test_a_programs_own_variable_gets_a_warning_and_can_be_kept():
    with pytest.warns(UserWarning, match=r"line 2: \$\{v\} becomes .* write \$\{\{v\}\}"):
        assert filled("in", "variable v equal {v}\nfcc ${v}", 0.6).endswith("fcc $0.6")
    assert filled("in", "fcc ${{v}} ${w}", 0.6) == "fcc ${v} ${w}"
    with pytest.warns(UserWarning, match="the command: .* dollar sign"):
        run("echo ${a} 1", {"a": (0, 1)})
    assert run("sh -c 'echo {a} ${MRQPSO_CALL_SEED}'", {"a": (0, 1)}).fun >= 1


@pytest.mark.parametrize(
    ("form", "bounds"),
    [
        ("6.2f", (0, 5000)),
        ("6.2f", (-100, 1)),
        ("3d", (1, 1000, "integer")),
        ("9.3e", (-1, 1)),
        ("8", (0, 1)),
        ("4s", Choice("cg", "gmres")),
    ],
)
def test_a_format_that_is_too_narrow_is_named_before_the_first_call(form, bounds):
    with pytest.raises(InputError, match=r"line 1: the format .* cannot hold 'a'"):
        run("false", {"a": bounds, "b": (0, 1)}, f"{{a:{form}}}{{b:6.2f}}")
    with pytest.warns(UserWarning, match="cannot hold 'a'"):
        run("echo 1", {"a": bounds, "b": (0, 1)}, f"{{a:{form}}} {{b:6.2f}}")


@pytest.mark.parametrize(
    "bounds", [(1e-9, 2e-8, "log"), mrqpso.Variable("a", 0, 1, step=1e-4), (0.12345, 0.12345)]
)
def test_a_format_that_is_too_coarse_gets_a_warning(bounds):
    with pytest.warns(UserWarning, match="cannot hold the values of 'a'"):
        run("cat in", {"a": bounds}, "{a:.3f}")


@pytest.mark.slow
@pytest.mark.parametrize(("form", "calls"), [(".3f", 30), ("10.2e", 30), (".3g", 30), (".1f", 9)])
def test_no_deck_is_simulated_twice_and_the_table_holds_what_was(form, calls):
    command, bounds = "awk '{ print ($1 - 0.31234)^2 }' in", {"d": (0.04, 0.96)}
    result = run(command, bounds, f"{{d:{form}}}", max_evals=30, slots=3, x0=[0.123456], run_dir="run")
    points = result.evaluations["d"].tolist()
    assert len(set(points)) == result.nfev == calls
    assert all(float(format(d, form)) == d and 0.04 <= d <= 0.96 for d in points)
    assert result.x[0] == float(format(0.31234, form))
    more = mrqpso.resume("run", max_evals=33).evaluations["d"].tolist()
    assert len({format(d, form) for d in more}) == len(more)


def test_a_variable_that_the_program_also_gets_in_full_is_not_rounded():
    assert len(repr(float(run("echo {a}", {"a": (0, 1)}, "{a:.1f}", method="serial").x[0]))) > 10


def test_the_values_of_a_format_are_counted_across_powers_of_ten():
    assert Digits(".0e", 0.075, 3.2).values(99) == [0.08, 0.09, *(k / 10 for k in range(1, 10)), 1, 2, 3]
    assert Digits(".0e", -21, -8).values(99) == [-20, -10, -9, -8]
    assert Digits(".1f", -0.14, 0.1).values(99) == [-0.1, 0, 0.1]
    assert Digits(".0e", 0, 1).values(99) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "template"),
    [
        ("printf %s {m}", None),
        ("""sh -c 'printf %s "$1"' sh {m}""", None),
        ("sh -c 'printf %s {m}'", None),
        ("""env A=1 /bin/sh -e -c 'printf %s "{m}"'""", None),
        ('''sh -ec "printf %s '{m}'"''', None),
        ("""sh -c 'eval "printf %s {m}"'""", None),
        ("sh run.sh", "# it's a script\nprintf %s {m}"),
        ("sh run.sh", 'printf %s "{m}"'),
        ("sh run.sh", "tr -d '\\n' <<EOF\n{m}\nEOF\n"),
        ("""awk 'BEGIN { printf "%s", "{m}" }'""", None),
    ],
)
def test_a_choice_stays_text_or_is_refused_with_the_safe_way(command, template):
    kept = []
    for attack in ATTACKS:
        Path("run.sh.tpl").write_text(template or "")
        program = Command(f"""sh -c '"$@"; echo "<1"' sh {command}""", ["run.sh.tpl"] if template else ())
        outputs = mrqpso.Outputs(program, "n", patterns={"n": "<(1)", "said": r"\A((?s:.*))<1"})
        try:
            with warnings.catch_warnings(action="ignore"):
                result = mrqpso.minimize(outputs, {"m": Choice(attack)})
        except InputError as error:
            assert """sh -c './sim "$1"' sh {m}""" in str(error)
        else:
            assert result.outputs["said"] == attack
            kept.append(attack)
    assert kept == ATTACKS or "$1" not in command


def test_a_scripts_own_flag_is_no_shell_code():
    Path("sim.sh").write_text('[ "$2" = "m=a*;" ] && echo 1')
    assert run("sh sim.sh -c m={m}", {"m": Choice("a*;")}).fun == 1


def test_a_choice_of_several_words_is_still_split_by_a_shell():
    with pytest.warns(UserWarning, match="split into words"):
        assert run("sh -c 'set -- {m}; echo $#'", {"m": Choice("-O2 -g")}).fun == 2
    with pytest.raises(InputError, match="read as code"):
        run("sh -c 'set -- {m}; echo $#'", {"m": Choice("-O2 -g", "a; exit")})
