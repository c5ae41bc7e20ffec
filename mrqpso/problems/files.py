"""Where the user's files are, here or on a cluster node, and the copies of them that a call gets."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

# A cluster task sets this to the directory into which the job's files were unpacked, by their base names.
SHIPPED_VARIABLE = "MRQPSO_SHIPPED_FILES"
_SCRIPT_SUFFIXES = {
    ".py",
    ".pyz",
    ".sh",
    ".bash",
    ".r",
    ".jl",
    ".m",
    ".js",
    ".mjs",
    ".pl",
    ".rb",
    ".lua",
    ".jar",
}
_PROGRAM_HEADERS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def locate(path: str) -> Path:
    shipped = os.environ.get(SHIPPED_VARIABLE)
    if shipped and (copy := Path(shipped, Path(path).name)).exists():
        return copy
    return Path(path)


def is_code(path: Path) -> bool:
    """A program or a script. It runs where it is, since it may look for its libraries from there."""
    if not path.is_file():
        return False
    if path.suffix.lower() in _SCRIPT_SUFFIXES:
        return True
    with suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith(_PROGRAM_HEADERS)
    return False


class Copies:
    """One call's own copies of its inputs. An input that is given under two names is copied once."""

    def __init__(self, root: Path) -> None:
        self._root = root.resolve()
        self._made: dict[Path, Path] = {}  # by original
        self._folders: dict[Path, Path] = {}  # the stand-in for each directory that an argument lies in

    def put(self, source: Path, target: Path) -> None:
        real = Path(os.path.realpath(source))
        if real in self._made:
            target.symlink_to(self._made[real])
        elif not self._needs_copy(real):
            target.symlink_to(real)
        elif real.is_dir():
            self._made[real] = target
            target.mkdir()
            for child in real.iterdir():
                self.put(child, target / child.name)
        else:
            self._made[real] = target
            shutil.copy2(real, target)

    def argument(self, source: Path) -> Path:
        """The path to pass on in place of `source`."""
        if source.is_relative_to("/dev") and not source.is_relative_to("/dev/shm"):
            return source  # /dev/stdout means something else in each process
        if not self._needs_copy(source.resolve()):
            return source
        if source.name == "..":
            source = source.resolve()
        parent = source.parent.resolve()
        folder = self._folders.setdefault(parent, self._root / str(len(self._folders)))
        folder.mkdir(exist_ok=True)
        if not (target := folder / source.name).exists():
            self.put(source, target)
        return target

    def link_neighbours(self) -> None:
        """An input may name the files beside it, as a model does its mesh. Call this last."""
        for parent, folder in self._folders.items():
            with suppress(PermissionError):
                for neighbour in parent.iterdir():
                    with suppress(FileExistsError):
                        (folder / neighbour.name).symlink_to(self._made.get(neighbour, neighbour))

    def _needs_copy(self, real: Path) -> bool:
        if os.path.isdir(real):  # noqa: PTH112 (pathlib raises if it may not look)
            return not self._root.is_relative_to(real) and os.access(real, os.R_OK)
        return os.path.isfile(real) and os.access(real, os.W_OK)  # noqa: PTH113
