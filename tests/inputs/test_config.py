import pytest

from mrqpso import InputError, Variable
from mrqpso.inputs.config import read_config

CLEAN = '# Étude\nproblem = "yao:f1"\nmax_evals = 2000\n[options]\nconfine = false\n'


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        (tmp_path / "c.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config(tmp_path / "c.toml")

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r")),
        *(CLEAN.replace("2000", number) for number in ("2e3", "2_000", '"2000"')),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("max_evals", "Max-Evals").replace("options", "OPTIONS"),
    ],
)
def test_a_config_as_people_save_it_reads_as_the_clean_one(read, content):
    assert read(content) == {"problem": "yao:f1", "max_evals": 2000, "options": {"confine": False}}


@pytest.mark.parametrize(
    "content",
    [
        '[variables]\nx0 = [0, 1]\nx1 = [1, 9, "integer"]',
        '[variables]\nx0 = {lower = 0, upper = 1}\nx1 = {lower = 1, upper = 9, type = "int"}',
        "[[variables]]\nlower = 0\nupper = 1\n"
        '[[variables]]\nname = "x1"\nlower = 1\nupper = 9\ntype = "integer"',
        'bounds = [[0, 1], [1, 9, "integer"]]',
    ],
)
def test_each_way_to_list_variables(read, content):
    assert read(content)["variables"] == [Variable("x0", 0, 1), Variable("x1", 1, 9, "integer")]


def test_paths_start_from_the_file(read, tmp_path):
    settings = read(
        'files = ["a.dat", "/b.dat"]\nrunner_args = "-c m.conf --py-files=z.zip --python-bin ./py"'
    )
    assert settings["files"] == [f"{tmp_path}/a.dat", "/b.dat"]
    expected = ["-c", f"{tmp_path}/m.conf", f"--py-files={tmp_path}/z.zip", "--python-bin", "./py"]
    assert settings["runner_args"] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("target = 0,5", "decimal point"),
        ("problem = “yao:f1”", "straight quotes"),
        ("problem = yao:f1", "put text in quotes"),
        ("maximize = True", "lower case"),
        (r'bounds = "C:\data\b.csv"', "use / or single quotes"),
        ("My settings", "key = value"),
        ('problem = "yao', "not valid TOML"),
        ("cells = 4", r"put it under \[options\]"),
        ("Seed = 2", "seed is given twice"),
        ("dim = 2.5", "dim: needs a whole number"),
        ("dim = true", "dim: needs a number"),
        ("method = 3", "method: needs some text"),
        ('maximize = "maybe"', "true or false"),
        ("options = 3", "needs a table"),
        ("bounds = [0, 1]", r"needs \[lower, upper\]"),
        ("variables.a = [0,5, 1,5]", "variable 'a' needs"),
        ("variables.a = {lower = 0, uper = 1}", "did you mean 'upper'"),
        ("options.dim = 3", r"move it above the first \[table\]"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, content, message):
    with pytest.raises(InputError, match=f"c.toml, line 2: .*{message}"):
        read(f"seed = 1\n{content}")


def test_a_bad_variable_gives_its_own_line(read):
    with pytest.raises(InputError, match=r"line 3: .*'b'"):
        read("[variables]\na = [0, 1]\nb = [1, 0]\n")


@pytest.mark.parametrize(
    "content",
    [
        pytest.param("a." * 30_000 + "a = 1", id="key"),
        pytest.param("[options." + '"a" . ' * 3000 + "a]", id="table"),
        pytest.param("options = " + "{a = " * 3000 + "1" + "}" * 3000, id="inline"),
        pytest.param("args = " + "[" * 100 + "]" * 100, id="lists"),
        pytest.param("".join(f"k{i}{'.a' * 15} = 1\n" for i in range(21_000)), id="many keys"),
    ],
)
def test_deep_nesting_is_refused_at_a_stated_limit(read, content):
    with pytest.raises(InputError, match=r"the limit of (16 levels|300,000)"):
        read(content)


def test_dots_in_text_are_not_nesting(read):
    dots = "a." * 50
    assert read(f"# {dots}\nargs = ['{dots}', \"\\\"{dots}\", '''\n{dots}''']")["args"][0] == dots
