import math

import pytest

from mrqpso import Outputs, Residuals
from mrqpso.programs.printed import UnreadableError

ROWS = "1 0.9 -0.1\n2 0.3 0.4\n3 0.6 0.2\n"
LAMMPS = """\
LAMMPS (2 Aug 2023)
  1 by 1 by 1 MPI processor grid
Per MPI rank memory allocation (min/avg/max) = 2.7 | 2.7 | 2.7 Mbytes
   Step          Cd          Cl
         1   7              7
Loop time of 0.1 on 1 procs for 0 steps with 4000 atoms

Per MPI rank memory allocation (min/avg/max) = 2.7 | 2.7 | 2.7 Mbytes
   Step          Cd          Cl
         1   0.9           -0.1
WARNING: atoms lost
         2   0.3            0.4
         3   0.6            0.2
Loop time of 0.6 on 1 procs for 250 steps with 4000 atoms

99.5% CPU use
Section |  min time  |  avg time
---------------------------------
Pair    | 0.5        | 0.5
Histogram: 1 0 0
Total wall time: 0:00:01
"""
TABLES = {
    "plain": "# Time Cd Cl\n" + ROWS,
    "OpenFOAM": "# Force coefficients\n# Cd : drag\n# magUInf : 20\n#\n# Time \tCd  \tCl\n"
    + ROWS.replace(" ", " \t"),
    "vectors": "# Time Cd Cl\n1 (0.9 -0.1)\n2 (0.3 0.4)\n3 (0.6 0.2)\n",
    "words": "# Time solver Cd Cl\n1 GAMG 0.9 -0.1\n2 GAMG 0.3 0.4\n3 GAMG 0.6 0.2\n",
    "LAMMPS": LAMMPS,
    "CSV": '"Time", "Cd", "Cl"\r\n' + ROWS.replace(" ", ",").replace("\n", "\r\n"),
    "SU2": "+---+\n| Iter| Cd| Cl|\n+---+\n"
    + "".join(f"| {r.replace(' ', '| ')}|\n" for r in ROWS.splitlines()),
    "units beside": "Time (s) Cd [-] Cl [-]\n" + ROWS,
    "units below": "Time Cd Cl\n(s) (-) (-)\n----\n" + ROWS,
    "spaced names": "Time step   Cd   Cl\n" + ROWS,
    "headings again": "Time Cd Cl\n1 0.9 -0.1\n\nTime Cd Cl\n2 0.3 0.4\n3 0.6 0.2\n",
    "Fortran": " STEP Cd Cl\n 1 0.9D+00 -.1\n 2 3.0E-01 .4\n 3 6D-1 .2\n",
    "a banner after": "Time Cd Cl\n" + ROWS + " *********\n",
    "a remark after": "Time Cd Cl\n" + ROWS + "2 warnings\n",
    "another after": "Time Cd Cl\n" + ROWS + "\nMode Freq Damping\n1 50 0.02\n",
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_column_gives_its_last_largest_least_or_mean_number(text):
    asked = {"Cd": 0.6, "last(Cd)": 0.6, "max(Cd)": 0.9, "min(Cd)": 0.3, "mean(Cd)": pytest.approx(0.6)}
    assert {name: Outputs(None, name).from_text(text).value for name in asked} == asked
    outputs = Outputs(None, "Cd", {"min(Cl)": (0, None)}).from_text(text).outputs
    assert (outputs["min(Cl)"], outputs["Cl"]) == (-0.1, 0.2)


@pytest.mark.parametrize(
    "ending",
    [
        *("4 0.5", "4", "4 ****** 0.1", "4 0.5-0.1", "4 0,5 0.1", "4 N/A 0.1", "WARNING: slow\n4 0.5"),
        "writing restart file\n4 0.5 0.1",
        "Second run\nTime Cd Cl",
    ],
)
def test_a_last_row_in_doubt_never_gives_way_to_an_earlier_one(ending):
    for name in ("Cd", "max(Cd)"):
        with pytest.raises(UnreadableError):
            Outputs(None, name).from_text(f"Time Cd Cl\n{ROWS}{ending}\n")


@pytest.mark.parametrize("name", ["max(Cd)", "min(Cd)", "mean(Cd)"])
def test_a_nan_in_any_row_spoils_a_summary(name):
    assert math.isnan(Outputs(None, name).from_text("t Cd\n1 1\n2 -nan\n3 2\n").value)


def test_a_table_goes_on_below_its_repeated_headings_while_its_steps_rise():
    assert Outputs(None, "max(Cd)").from_text("t Cd\n1 9\nreversed flow in 3 faces\nt Cd\n2 1\n").value == 9


@pytest.mark.parametrize("ending", ["writing restart\n0.7 2", "WARNING: slow\n0.7"])
def test_doubt_needs_no_even_steps(ending):
    with pytest.raises(UnreadableError):
        Outputs(None, "Cd").from_text(f"t Cd\n0.1 9\n{ending}")


def test_a_named_value_comes_before_a_column_and_adds_no_columns():
    text = "Cd = 5\nTime Cd Cl\n" + ROWS
    with pytest.warns(UserWarning, match=r"last\(Cd\)"):
        assert Outputs(None, "Cd").from_text(text).outputs == {"Cd": 5}
    assert Outputs(None, "last(Cd)").from_text(text).value == 0.6
    assert Outputs(None, "a", columns=["max(Cl)"]).from_text("a = 1\n" + text).outputs == {
        "a": 1,
        "max(Cl)": 0.4,
    }


def test_a_named_value_that_is_missing_does_not_give_way_to_a_column():
    with pytest.raises(UnreadableError, match="not converged"), pytest.warns(UserWarning):
        Outputs(None, "Cd").from_text(f"Time Cd Cl\n{ROWS}Cd: not converged")
    with pytest.raises(UnreadableError, match="several columns"):
        Outputs(None, "Cd").from_text("Time Cd Cd\n" + ROWS)


def test_an_unknown_column_gets_a_suggestion():
    with pytest.raises(UnreadableError, match="did you mean 'drag'"):
        Outputs(None, "darg").from_text("t drag\n1 2\n")


@pytest.mark.parametrize("last", ["2.5e-07", "2.5D-07", "nan", "*******", "1,234.5", "2.5 x 10^3", "-inf"])
@pytest.mark.parametrize("reader", [Residuals, Outputs])
def test_no_pattern_takes_a_part_of_a_number_or_passes_over_one(reader, last):
    pattern = r"r = ([-\d.]+)"
    read = Residuals(None, pattern=pattern) if reader is Residuals else Outputs(None, pattern)
    assert read.from_text("r = 1\nr = -2\n").value in (5, -2)
    with pytest.raises(UnreadableError):
        read.from_text(f"r = 1\nr = {last}\n")


def test_a_pattern_without_a_sign_does_not_pass_over_a_negative_number():
    with pytest.raises(UnreadableError, match="r = -2"):
        Outputs(None, r"r = ([\d.]+)").from_text("r = 1\nr = -2\n")


@pytest.mark.parametrize("pattern", [None, r"(-?\d\S*\d)", r"(?s)\[(.*)\]"])
@pytest.mark.parametrize(
    "text",
    [
        "[0.1 0.2 0.3 ... 0.7 0.8 0.9]",
        "[1. 2. ... 8. 9.5]",
        "[-0.5, 0.2, ..., -0.8, 0.9]",
        "[[0.1 0.2]\n ...\n [0.8 0.9]]",
        "[0.1, 0.2  …  0.8, 0.9]",
        "[0.1\n ⋮\n 0.9]",
    ],
)
def test_an_abridged_array_is_no_vector_of_residuals(text, pattern):
    with pytest.raises(UnreadableError, match="with gaps"):
        Residuals(None, pattern=pattern).from_text(text)


def test_residuals_are_not_taken_from_an_index_a_heading_or_a_first_line_alone():
    with pytest.raises(UnreadableError, match="an index"):
        Residuals(None).from_text("0    0.5\n1    0.3\ndtype: float64")
    with pytest.raises(UnreadableError, match="only a part"):
        Residuals(None, pattern="r = (.*)").from_text("r = [0.1 0.2\n 0.3]")
    text = "Solving ...\n Columns 1 through 2:\n 3 4\n Column 3:\n 5\n"
    assert Residuals(None).from_text(text).residuals.tolist() == [3, 4, 5]
