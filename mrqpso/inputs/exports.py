"""The tables that other optimizers export, and how their headings become ours."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mrqpso.errors import InputError
from mrqpso.runs.table import OWN_COLUMNS, unique_names


class Layout(NamedTuple):
    """All but `prefix` are regular expressions for whole headings."""

    sign: str  # what gives the layout away
    prefix: str  # of the variables. Without one, any column that is no variable may be the objective
    objective: str
    ignored: str


LAYOUTS = {
    "Optuna": Layout("params_.+", "params_", "values?(_.+)?", "number|duration|(datetime|system_attrs)_.+"),
    "spotpy": Layout(r"like\d[\d_]*", "par", r"like\d[\d_]*", "simulation.*|chain"),
    "Dakota": Layout("%eval_id", "", r"obj_fn(_\d+)?|response_fn_\d+", "%eval_id|interface"),
    "Ax": Layout("arm_name", "", "", "arm_name|trial_index|generation_.+|(.+_)?reason|is_feasible"),
}
STATE_HEADINGS = ("status", "state", "trial_status")
_NAMED_OUTPUT = re.compile(r"^(?:user_attrs|values?)_(?=\D)")  # Optuna's
_NEVER_THE_OBJECTIVE = re.compile(r"nln_(in)?eq_con_\d+|least_sq_term_\d+")  # Dakota's


def our_headings(
    headings: Sequence[str], variables: Sequence[str], value: str | None, limited: Collection[str]
) -> list[str]:
    """Return what each column is to be called, or "" to drop it. `value` names the output to minimise."""
    fun, status, *_ = unique_names(OWN_COLUMNS, variables)
    headings = [re.sub(r"^Unnamed: \d+$", "", heading) for heading in headings]  # pandas' index
    layout = next((it for it in LAYOUTS.values() if any(re.fullmatch(it.sign, h) for h in headings)), None)
    present = set(headings)
    if layout is None or {fun, *variables} <= present:
        return headings
    names = {layout.prefix + name if layout.prefix + name in present else name: name for name in variables}
    names |= {h: status for h in headings if h in STATE_HEADINGS and h not in names}
    others = [h for h in headings if h and h not in names and not re.fullmatch(layout.ignored, h)]
    outputs = unique_names([_NAMED_OUTPUT.sub("", h) for h in others], [*variables, status])
    names |= dict(zip(others, outputs, strict=True))
    if fun not in outputs and value not in outputs:
        free = [h for h in others if names[h] not in limited and not _NEVER_THE_OBJECTIVE.fullmatch(h)]
        found = [h for h in free if re.fullmatch(layout.objective, h)] or ([] if layout.prefix else free)
        if len(found) > 1:
            raise InputError(
                f"several columns may be the objective, {found!r:.200}; head the right one {value or fun!r}"
            )
        # A column that has a name of its own is some other quantity than the one that this run names.
        names |= {h: fun for h in found if not value or (names[h] == h and re.fullmatch(layout.objective, h))}
    return [names.get(heading, "") for heading in headings]
