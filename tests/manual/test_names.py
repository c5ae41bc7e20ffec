"""Every name, flag and option in the manual exists, and the reference pages leave none out."""

import ast
import inspect
import re
import shlex
from dataclasses import fields
from functools import cache

import pytest
from typer.main import get_command

import mrqpso
from mrqpso.cli.app import app
from mrqpso.evaluation.rules import ConstraintOptions
from mrqpso.inputs.config import _READERS as CONFIG_KEYS
from mrqpso.methods import METHODS
from mrqpso.optimizers import OPTIMIZERS
from mrqpso.options import option_names
from tests.manual.pages import ROOT, blocks, every_page, spans

API, CLI = ROOT / "docs/api.md", ROOT / "docs/cli.md"
FLAG = r"(?<![\w-])--[a-z][\w-]*"
FLAGS = {
    name: {"--help", *(flag for option in command.params for flag in option.opts + option.secondary_opts)}
    for name, command in get_command(app).commands.items()
}
OPTIONS = {
    n for owner in [*METHODS.values(), *OPTIMIZERS.values(), ConstraintOptions] for n in option_names(owner)
}
RESULT = {
    name for name in [*dir(mrqpso.Result), *(f.name for f in fields(mrqpso.ParetoResult))] if name[0] != "_"
}
# Names that the code puts together, and names that belong to other programs.
ELSEWHERE = {
    "f30",
    "fun_",
    "SERIES_sigma",
    "MRQPSO_CALL_ID",
    "MRQPSO_CALL_SEED",
    "NA",
    "DASK_SCHEDULER_ADDRESS",
    "MPIPoolExecutor",
    "LocalExecutor",
    *("lr", "params_lr", "value_NAME", "user_attrs_NAME", "parlr", "like1", "tabular_data", "response_fn_1"),
}


@cache
def source(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file()]
    return "\n".join(path.read_text("utf-8", "replace") for path in paths if path.suffix != ".pyc")


@cache
def known_words():
    from mrjob import options

    text = source("mrqpso", "jobs", "scripts", "configs", "examples") + inspect.getsource(options)
    return {*re.findall(r"\w+", text), *re.findall(FLAG, text), *set().union(*FLAGS.values()), *ELSEWHERE}


def code(page):
    return "\n".join([*spans(page), *(block.text for block in blocks(page) if block.language != "text")])


def commands(page, program):
    """Yield the words that follow a program, wherever the page shows it."""
    for found in re.finditer(rf"^{program} (.*)", code(page).replace("\\\n", " "), re.MULTILINE):
        yield shlex.split(found[1].translate(str.maketrans("[]", "  ")).split(" | ")[0], comments=True)


def flags_among(words):
    return {word.partition("=")[0] for word in words if re.fullmatch(r"--?[a-z][\w-]*(=\S*)?", word)}


def parameters(name):
    exported = mrqpso.minimize if name in ("least_squares", "pareto") else getattr(mrqpso, name)
    return {*inspect.signature(exported).parameters, *inspect.signature(getattr(mrqpso, name)).parameters}


@every_page
def test_each_command_has_the_flags_and_options_that_it_is_given(page):
    for name, *words in commands(page, "mrqpso"):
        assert name in FLAGS
        assert flags_among(words) - FLAGS[name] == set(), words
    declared = set(re.findall(r"(\w+): \w+ = mrqpso\.option", code(page)))
    assert set(re.findall(r"--set ([a-z_]+)=", code(page))) - OPTIONS - declared == set()
    assert set(re.findall(r"options=\{\"(\w+)\"", code(page))) - OPTIONS - parameters("minimize") == set()


@every_page
def test_each_benchmark_script_exists_and_declares_its_flags(page):
    for module, *words in commands(page, "python -m"):
        if module.startswith("scripts."):
            path = ROOT / module.replace(".", "/")
            text = source(path) if path.is_dir() else path.with_suffix(".py").read_text("utf-8")
            assert [flag for flag in flags_among(words) if f'"{flag}"' not in text] == [], module


@every_page
def test_exports_keywords_and_fields_exist(page):
    text = code(page)
    assert set(re.findall(r"(?<![\w/.-])mrqpso\.(\w+)", text)) - set(mrqpso.__all__) == set()
    assert set(re.findall(r"\b(?:r|result|Result)\.(?!json)([a-z_]+)\b", text)) - RESULT == set()
    for name, arguments in re.findall(r"^(?:mrqpso\.)?(\w+)\(([^()]*)\)$", text, re.MULTILINE):
        if name in mrqpso.__all__:
            assert set(re.findall(r"(\w+)=", arguments)) - parameters(name) == set(), name


@every_page
def test_each_name_and_flag_in_a_sentence_is_in_the_code_or_the_pages_examples(page):
    shown = "\n".join(block.text for block in blocks(page))
    names = {
        found[1] for span in spans(page) if (found := re.fullmatch(r"([A-Za-z_]\w+)(\(.*\)|=.*)?", span))
    }
    flags = {flag for span in spans(page) if span.startswith("-") for flag in re.findall(FLAG, span)}
    assert (names | flags) - known_words() - set(re.findall(r"\w+", shown)) == set()


@pytest.mark.parametrize("name", [n for n in mrqpso.__all__ if not n.endswith(("Error", "Interrupted"))])
def test_the_reference_has_each_argument_and_shows_true_defaults(name):
    documented = set(re.findall(r"\w+", " ".join(spans(API))))
    assert name in documented
    if name == "AskTell":
        documented = set(re.findall(r"\w+", " ".join(spans(ROOT / "docs/ask-tell.md"))))
    actual = inspect.signature(getattr(mrqpso, name)).parameters
    if name not in ("ParetoResult", "Problem", "Result", "Search"):  # users do not make these
        assert set(actual) - documented == set()
    for span in spans(API):
        if span.startswith(f"{name}("):
            for key, default in re.findall(r"(\w+)=(\(\)|[^,)]+)", span):
                assert actual[key].default == ast.literal_eval(default), span


def test_the_reference_has_each_export_and_each_field_of_a_result():
    documented = set(re.findall(r"\w+", " ".join(spans(API))))
    assert {*mrqpso.__all__, *RESULT} - {"keys"} - documented == set()


def test_the_command_lines_page_has_each_command_flag_and_config_key():
    text = "\n".join(spans(CLI))
    assert {words[0] for words in commands(CLI, "mrqpso")} == set(FLAGS)
    flags = {flag for name in ("run", "resume", "report", "doctor") for flag in FLAGS[name] if flag[0] == "-"}
    assert flags - set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)) == set()
    assert (
        set(CONFIG_KEYS) - set(re.findall(r"\w+", " ".join([text, *spans(ROOT / "docs/simulators.md")])))
        == set()
    )
