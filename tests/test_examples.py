import json
import math
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mrqpso.cli import main

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, capfd, config="config.toml"):
    assert main(["run", str(EXAMPLES / name / config), "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def needs(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{missing[0]} is not installed")


def test_the_ode_fit_recovers_the_parameters_behind_its_data(tidy):
    result = runpy.run_path(str(EXAMPLES / "fit_ode.py"), run_name="__main__")["result"]
    assert result.x == pytest.approx([1.5, 0.45, 2], rel=0.02)


def test_the_spring_is_feasible_whole_and_near_the_best_known(tidy, capfd):
    result = run("spring", capfd)
    assert max(runpy.run_path(str(EXAMPLES / "spring/spring.py"))["limits"](result["x"])) <= 0
    assert isinstance(result["variables"]["turns"], int)
    assert result["fun"] == pytest.approx(0.012666, rel=0.01)


def test_the_cannon_reaches_its_longest_range(tidy, capfd, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    result = run("cannon", capfd)
    assert result["fun"] == pytest.approx(1536, rel=0.005) and result["nfailed"] == 0


def test_ngspice_sizes_the_filter_as_chebyshev_would(tidy, capfd):
    needs("ngspice")
    result = run("filter", capfd)
    # No fifth-order filter with 0.5 dB of ripple loses more an octave up, where T5(2) = 362.
    most = 10 * math.log10(1 + (10**0.05 - 1) * 362**2)
    assert result["fun"] == pytest.approx(most, abs=0.1) and result["nfailed"] == 0
    again = subprocess.run(
        ["ngspice", "-b", "filter.cir"],
        cwd=Path(result["run_dir"], "calls/best"),
        capture_output=True,
        text=True,
    )
    measured = dict(re.findall(r"(\w+_loss) += +(\S+)", again.stdout))
    assert float(measured["stopband_loss"]) == result["fun"] and float(measured["passband_loss"]) <= 0.5


def test_calculix_finds_a_light_beam_that_carries_its_whole_load(tidy, capfd):
    needs("ccx")
    flags = ["--max-evals", "24", "--out", "run", "--json"]
    assert main(["run", str(EXAMPLES / "beam/config.toml"), *flags]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["nfailed"] > 0 and result["outputs"]["deflection"] <= 12
    assert result["fun"] == pytest.approx(20 * 200 * sum(result["x"]), rel=1e-5) and result["fun"] < 5e5
    assert "time  0.1000000E+01" in Path("run/calls/best/beam.dat").read_text()


def test_an_xfoil_call_that_exits_well_without_converging_has_failed(tidy):
    needs("xfoil", "xvfb-run")
    command = [sys.executable, "-m", "mrqpso", "run", EXAMPLES / "airfoil/config.toml", "--out", "run"]
    stalled = ["--x0", "0.078983,0.019496,0.465305,0.605031", "--max-evals", "12"]
    done = subprocess.run(["xvfb-run", "-a", *command, *stalled], check=True, capture_output=True, text=True)
    assert "Convergence failed', which fail_if matches" in done.stdout
    assert "VISCAL:  Convergence failed" not in Path("run/calls/best/call.stdout").read_text()


def test_ngspice_finds_the_filters_front_just_below_chebyshevs(tidy, capfd):
    needs("ngspice")
    front = run("filter", capfd, "front.toml")["fun"]
    gaps = [10 * math.log10(1 + (10 ** (ripple / 10) - 1) * 362**2) - loss for ripple, loss in front]
    assert min(gaps) > -0.1 and sum(gap < 3 for gap in gaps) > 10, gaps
