"""The centre-bias check, after Kudela (2022): how much worse is an algorithm once the optimum moves?"""

from statistics import geometric_mean

from mrqpso.studies.outcomes import Outcomes
from mrqpso.studies.tables import TextTable, number
from scripts.reproduction.experiments import SHIFTED
from scripts.reproduction.value_tables import run_counts
from scripts.reproduction.verdicts import SOLVED

_BIASED_FROM = 10


def centre_bias(outcomes: Outcomes) -> TextTable:
    rows = []
    for algorithm in outcomes.algorithms:
        errors = {p: max(s.mean, SOLVED) for (p, a), s in outcomes.summaries.items() if a == algorithm}
        ratios = {p: errors[p + SHIFTED] / error for p, error in errors.items() if p + SHIFTED in errors}
        if ratios:
            mean, most = geometric_mean(ratios.values()), max(ratios, key=ratios.__getitem__)
            counts = [run_counts(outcomes, [algorithm]), str(len(ratios))]
            largest = f"{number(ratios[most], 2)} on {most}"
            verdict = "biased" if mean > _BIASED_FROM else "not biased"
            rows.append([algorithm, *counts, number(mean, 3), largest, verdict])
    spec = outcomes.study.settings[0].spec
    note = (
        f"Each ratio is the mean error with the optimum shifted over that without, in {spec.space.dim} "
        f"dimensions after {spec.max_evals:,} evaluations; an error under 1e-8 counts as 1e-8. "
        f"An algorithm is biased if the geometric mean of its ratios is over {_BIASED_FROM}."
    )
    header = ["Algorithm", "Runs", "Functions", "Geometric mean", "Largest ratio", "Verdict"]
    return TextTable("", header, rows, note)
