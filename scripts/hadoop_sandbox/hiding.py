"""Keep directories of this machine from the nodes, by a mount namespace for each NodeManager."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from .errors import SandboxError
from .state import State

_UNSHARE = ["unshare", "--mount", "--propagation", "private"]


def can_hide() -> bool:
    return (
        bool(shutil.which("unshare"))
        and subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0
    )


def hidden_directories(names: list[str]) -> list[str]:
    """Absolute, and without those that lie within another."""
    paths = {Path(name).resolve() for name in names}
    for path in paths:
        if not path.is_dir() or path == path.parent:
            raise SandboxError(f"cannot hide {path}: it must be a directory other than /")
    if paths and not can_hide():
        raise SandboxError("--hide needs mount namespaces: run it as root, with `unshare` on PATH")
    return sorted(str(path) for path in paths if not paths & set(path.parents))


def hiding(state: State, needed: list[Path]) -> list[str]:
    """What to put before a command. The sandbox, Python's own installation and `needed` stay in view."""
    kept = sorted({state.root, Path(sys.base_prefix).resolve(), *needed})
    steps: list[list[str | Path]] = []
    for number, hidden in enumerate(map(Path, state.options().hidden)):
        cover = state.root / "covers" / str(number)
        steps += [["mkdir", "-p", cover], ["mount", "-t", "tmpfs", "tmpfs", cover]]
        for path in kept:
            if path.is_relative_to(hidden):
                place = cover / path.relative_to(hidden)
                steps += [["mkdir", "-p", place], ["mount", "--bind", path, place]]
        steps.append(["mount", "--rbind", cover, hidden])
    script = "".join(f"{shlex.join(map(str, step))}\n" for step in steps)
    return [*_UNSHARE, "/bin/sh", "-ec", f'{script}exec "$@"', "sh"] if steps else []
