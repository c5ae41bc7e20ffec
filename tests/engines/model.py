"""A user's objective. The tests copy it into their directory, and steer it through files in `control`."""

import os
import time
from pathlib import Path


def bowl(x):
    return float(((x - 0.3) ** 2).sum())


def from_files(x):
    import helper

    print("not a record")
    return float(((x - float(Path("inputs/centre.txt").read_text())) ** 2).sum()) + helper.OFFSET


def broken(x):
    return 1 / 0  # the user's bug


def crashing(x):
    if x[0] > 0.5:
        os.abort()
    return bowl(x)


def costly(x, control):
    """Log each finished call. While the file `hold` exists, the sixth call waits, and says where."""
    time.sleep(0.002)
    number = next(n for n in range(1, 1000) if _is_first(Path(control, f"call-{n}")))
    if number >= 6 and Path(control, "broken").exists():
        raise ValueError("no licence")
    if number == 6 and Path(control, "hold").exists():
        Path(control, "draft").write_text(str(os.getpid()))
        Path(control, "draft").rename(Path(control, "waiting"))
        while Path(control, "hold").exists():
            time.sleep(0.02)
    with Path(control, "finished").open("a") as log:
        log.write(f"{x.tolist()}\n")
    return bowl(x)


def _is_first(path):
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def last_in_the_middle(x, marks):
    """The call in the middle of the box, which is a run's first, ends only once seven more have begun."""
    with Path(marks).open("a") as file:
        file.write(".")
    while not x.any() and Path(marks).stat().st_size < 8:
        time.sleep(0.02)
    return bowl(x)
