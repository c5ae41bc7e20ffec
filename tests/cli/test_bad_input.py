from pathlib import Path

import pytest

SPHERE = "run --problem classic:sphere --dim 2"
BOWL = "run --objective model.py:bowl --bounds bounds.csv"


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(cli, *words):
    before = contents()
    status, out, err = cli(*words)
    assert (status, out, err.count("\n")) == (2, "", 1), err
    assert contents() == before
    return err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run", "nothing to minimise"),
        ("rnu", "rnu"),
        ("run --max-eval 5", "--max-evals"),
        ("run --dim", "--dim"),
        ("run absent.toml", "cannot read absent.toml"),
        ("run --problem classic:spere", "did you mean 'classic:sphere'"),
        ("run --problem cec2013:f1 --dim 7", "7"),
        ("run --problem classic:sphere --dim 1e9", "100,000"),
        (f"{SPHERE} --optimizer qpos", "did you mean 'qpso'"),
        (f"{SPHERE} --method dde", "did you mean 'dde-mr'"),
        (f"{SPHERE} -r locale", "did you mean 'local'"),
        (f"{SPHERE} --method mrqpso --set cels=4", "did you mean 'cells'"),
        (f"{SPHERE} --method mrqpso --set cells=4096 --max-evals 1000", "4,096 cells"),
        (f"{SPHERE} --method mrqpso --set cells=1e30", "at most"),
        (f"{SPHERE} --method serial --set population=1e9", "at most"),
        (f"{SPHERE} --set cells", "--set: needs NAME=VALUE"),
        (f"{SPHERE} --max-evals many", "--max-evals: 'many'"),
        (f"{SPHERE} --max-evals 2.5", "whole number"),
        (f"{SPHERE} --max-evals 1e999", "whole number"),
        (f"{SPHERE} --max-evals 0", "at least 1"),
        (f"{SPHERE} --seed -1", "seed"),
        (f"{SPHERE} --workers 0", "workers"),
        (f"{SPHERE} --target nan", "--target"),
        (f"{SPHERE} --max-time -1", "max_time"),
        (f"{SPHERE} --x0 1,2,3", "x0"),
        (f"{SPHERE} --on-error ignore", "on_error"),
        (f"{SPHERE} --file absent.dat", "absent.dat"),
        (f"{SPHERE} --runner-args '", "--runner-args"),
        (f"{SPHERE} --command ls", "only one"),
        (f"{SPHERE} --out model.py", "not a directory"),
        (f"{SPHERE} --out model.py/run", "not a directory"),
        (f"{SPHERE} --out .", "not empty"),
        ("run --objective model.py:bowl", "--bounds"),
        ("run --objective model.py --bounds bounds.csv", "FILE.py:FUNC"),
        ("run --objective model.py:bow --bounds bounds.csv", "did you mean 'bowl'"),
        ("run --objective model.py:bowl --bounds absent.csv", "absent.csv"),
        ("run --objective model.py:bowl --var a=1,0", "'a'"),
        ("run --objective model.py:bowl --var a=0,1 --var a=0,2", "twice"),
        ("run --command ./absent{a} --var a=0,1", "not found"),
        (f"{BOWL} --dim 3", "2 variables"),
        (f"{BOWL} --shift 3", "--shift"),
        (f"{BOWL} --var c=0,1", "not both"),
        ("resume", "DIR"),
        ("resume absent", "not a run directory"),
        ("report .", "not a run directory"),
        ("list optimisers", "did you mean 'optimizers'"),
        ("doctor -r hadop", "did you mean 'hadoop'"),
    ],
)
def test_one_line_and_status_2_with_nothing_written(cli, words, cause):
    assert cause in refusal(cli, words)


def test_an_earlier_run_is_not_overwritten(cli):
    cli(f"{SPHERE} --max-evals 20 --out kept")
    assert "mrqpso resume kept" in refusal(cli, f"{SPHERE} --max-evals 20 --out kept")


def test_an_empty_directory_is_accepted_and_survives_a_refusal(cli):
    Path("empty").mkdir()
    refusal(cli, f"{SPHERE} --optimizer none --out empty")
    assert cli(f"{SPHERE} --max-evals 20 --out empty").status == 0


@pytest.mark.parametrize("source", ["x = 1\nimport absent_module", "x = 1\ndef f(:"])
def test_a_file_that_cannot_be_imported_is_refused_with_its_line(cli, source):
    Path("broken.py").write_text(source)
    assert "line 2" in refusal(cli, "run --objective broken.py:f --bounds bounds.csv")


def test_a_config_key_gets_its_line_and_a_suggestion(cli):
    Path("c.toml").write_text('problem = "classic:sphere"\nmax_eval = 100\n')
    assert "c.toml, line 2: unknown key 'max_eval'; did you mean 'max_evals'?" in refusal(cli, "run c.toml")


def test_a_report_cannot_overwrite_the_run(cli):
    cli(f"{SPHERE} --max-evals 20 --out kept")
    assert ".html" in refusal(cli, "report kept --out kept/spec.json")


@pytest.mark.parametrize(
    "twice", ["--bounds bounds.csv --bounds=bounds.csv", "--bounds bounds.csv --x0 a=0,b=0,a=1"]
)
def test_what_is_given_twice_is_not_dropped_in_silence(cli, twice):
    outcome = cli(f"run --objective model.py:bowl --max-evals 1 {twice}")
    assert outcome.status == 0 and "is given twice, and only the last counts" in outcome.err
