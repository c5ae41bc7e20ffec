import shutil

import pytest

from tests.cluster.rig import ROOT, bits, mrqpso

pytestmark = pytest.mark.cluster


def test_an_optimizer_in_the_users_file_carries_its_state_between_rounds_on_bare_nodes(hadoop):
    shutil.copy(ROOT / "examples/own_optimizer/mine.py", ".")  # where no node can see it
    islands = (
        "run --problem yao:f5 --method dde-mr --optimizer mine.py:Mine --max-evals 400 --seed 2 --json "
        "--set islands=2 population=10 interval=10 pull=0.8"
    )
    on_hadoop = mrqpso(f"{islands} -r hadoop --runner-args '--python-bin {hadoop.bare_python}'")
    assert bits(on_hadoop) == bits(mrqpso(islands))
