"""What the tests of the directories in format-1/ and format-2/ share."""

import csv

# Both releases wrote their study/ from this.
STUDY = {
    "problems": ["classic:rastrigin", "classic:rosenbrock"],
    "algorithms": ["qpso", "de"],
    "dim": 2,
    "max_evals": 200,
    "seeds": 2,
}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))
