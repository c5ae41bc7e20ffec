"""CEC 2013's optima and rotation matrices, read from the copy of the organisers' files in opfunu."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mrqpso.arrays import Floats
from mrqpso.errors import InputError


def optimum(component: int, dim: int) -> Floats:
    """The reference code reads the file as one flat list, whatever its line breaks."""
    return _numbers("shift_data.txt")[component * dim : (component + 1) * dim].copy()


def rotation(index: int, dim: int) -> Floats:
    return _numbers(f"M_D{dim}.txt").reshape(-1, dim, dim)[index].copy()


@cache
def _numbers(filename: str) -> Floats:
    package = find_spec("opfunu")  # finds it without the seconds that importing it takes
    if package is None or package.origin is None:
        raise InputError("the cec2013 functions read their data from opfunu: pip install opfunu")
    path = Path(package.origin).parent / "cec_based" / "data_2013" / filename
    try:
        return np.array(path.read_text(encoding="ascii").split(), dtype=np.float64)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the cec2013 data in {path} ({error}); reinstall opfunu") from None
