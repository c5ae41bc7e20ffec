import csv
import re
from collections import Counter
from pathlib import Path

import pytest

from mrqpso.evaluation.reasons import reason, shortened

SIM = """\
case $2 in
  cg) echo "step 1, t = $1" >&2; echo "no licence for host 10.0.0.$$" >&2; echo Aborting >&2; exit 3;;
  lu) echo "mesh is tangled at $1" >&2; exit 3;;
  qr) echo "mesh is tangled at $1" >&2; exit 4;;
esac
echo $1
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", ["--slots 48", "--slots 24 --asynchronous", "--method serial"])
def test_the_summary_counts_each_distinct_reason(cli, how):
    Path("sim.sh").write_text(SIM)
    words = (
        f"run --var a=0,1 --var s=cg,lu,qr,ok,choice --max-evals 48 --seed 0 --on-error skip {how} --out r"
    )
    out = cli(words, "--command", "sh sim.sh {a} {s}").out
    calls = Counter(row["s"] for row in csv.DictReader(Path("r/evaluations.csv").read_text().splitlines()))
    counts = re.findall(r"(\d+) × exited with status (\d); it said: (no licence|mesh is tangled)", out)
    assert calls.total() - calls["ok"] > 10
    assert {(status, why): int(count) for count, status, why in counts} == {
        ("3", "no licence"): calls["cg"],
        ("3", "mesh is tangled"): calls["lu"],
        ("4", "mesh is tangled"): calls["qr"],
    }
    assert cli("resume r").out == out


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("ValueError: the solver timed out", "ValueError: the solver timed out"),
        ("./sim 0.3 timed out after 5 s\nIts files and output are in calls/failed-1.", "timed out after 5 s"),
        (
            "s.py exited with status 1; it said:\nTraceback (most recent call last):\n x\nKeyError: 'a'",
            "exited with status 1; it said: KeyError: 'a'",
        ),
        (
            f"./sim {'0.1 ' * 900}exited with status 1; it said:\n" + "step\n" * 400 + "no licence",
            "exited with status 1; it said: no licence",
        ),
    ],
    ids=["exception", "timeout", "traceback", "long"],
)
def test_a_reason_is_one_line_without_the_point(message, expected):
    assert reason(shortened(message)) == expected
