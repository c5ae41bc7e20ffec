"""One call's own copies of its input files, so that it can touch neither the originals nor another call's."""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

KEPT_CALLS_MARK = ".kept-calls"  # a file in a directory that holds earlier calls, and is never an input
_FICLONE = 0x40049409  # Linux's request to share a file's blocks until one side writes
_NEIGHBOUR_BYTES, _NEIGHBOUR_FILES = 8 * 2**20, 200  # copied beside one input; the rest are linked


class Copies:
    """The copies under `root`. An input that is given under two names is copied once."""

    def __init__(self, root: Path, shared: Sequence[Path], run_dir: Path | None) -> None:
        self._root = root.resolve()
        self._linked = {path.resolve() for path in (*shared, run_dir) if path}
        self._made: dict[Path, Path] = {}  # by original
        self._folders: dict[Path, Path] = {}  # the stand-in for each directory that an argument lies in
        self._arguments: list[Path] = []

    def holds(self, path: Path) -> bool:
        """Whether a path is the call's own, even once its links are followed."""
        return path.resolve().is_relative_to(self._root)

    def put(self, source: Path, target: Path) -> None:
        real = Path(os.path.realpath(source))
        if real in self._made:
            target.symlink_to(os.path.relpath(self._made[real], target.parent))
        elif not self._needs_copy(real):
            target.symlink_to(real)
        elif real.is_dir():
            self._made[real] = target
            target.mkdir()
            for child in real.iterdir():
                with suppress(FileNotFoundError):  # it has just been deleted
                    self.put(child, target / child.name)
        else:
            _clone(real, target)
            self._made[real] = target

    def argument(self, source: Path) -> Path:
        """Return the path to pass on in place of `source`, which need not exist yet."""
        if source.parts[1] in ("dev", "proc", "sys") and not source.is_relative_to("/dev/shm"):
            return source  # /dev/stdout means something else in each process
        if source.name == "..":
            source = source.resolve()
        parent = source.parent.resolve()
        if not parent.is_dir() or (source.is_dir() and not self._needs_copy(source.resolve())):
            return source
        folder = self._folders.setdefault(parent, self._root / f"inputs-{len(self._folders)}")
        folder.mkdir(exist_ok=True)
        self._arguments.append(parent / source.name)
        if source.exists() and not (folder / source.name).exists():
            self.put(source, folder / source.name)
        return folder / source.name

    def add_neighbours(self) -> None:
        """Put beside each argument what lies beside its original. Call this last.

        A model may name its mesh there, and a solver may write its results there. So files that share the
        argument's stem are copied, as are the smallest of the others, and the rest are linked.
        """
        for parent, folder in self._folders.items():
            arguments = [path for path in self._arguments if path.parent == parent]
            stems = tuple(f"{path.stem}." for path in arguments)
            entries = [path for path in _listing(parent) if not os.path.lexists(folder / path.name)]
            if not any(map(Path.exists, arguments)):  # a file to write, or the start of some files' names
                entries = [path for path in entries if path.name.startswith(tuple(a.name for a in arguments))]
            size = count = 0
            for (its_size, its_count), path in sorted((_weight(path), path) for path in entries):
                size, count = size + its_size, count + its_count
                has_room = size <= _NEIGHBOUR_BYTES and count <= _NEIGHBOUR_FILES
                with suppress(FileNotFoundError):
                    if has_room or path.name.startswith(stems):
                        self.put(path, folder / path.name)
                    else:
                        (folder / path.name).symlink_to(self._made.get(path, path))

    def written_beside_arguments(self) -> Iterator[Path]:
        """Yield the arguments' copies, and the files that the program made or changed beside them."""
        for parent, folder in self._folders.items():
            for path in _listing(folder):
                original = parent / path.name
                if not path.is_symlink() and (
                    original in self._arguments
                    or not original.exists()
                    or (path.is_file() and path.stat().st_mtime_ns != original.stat().st_mtime_ns)
                ):
                    yield path

    def _needs_copy(self, real: Path) -> bool:
        if real in self._linked or not self._linked.isdisjoint(real.parents) or not os.access(real, os.R_OK):
            return False
        if real.is_dir():
            return not self._root.is_relative_to(real) and not os.path.lexists(real / KEPT_CALLS_MARK)
        return real.is_file() and os.access(real, os.W_OK)


def _clone(source: Path, target: Path) -> None:
    """Copy a file, as a reflink if its file system has them."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            with source.open("rb") as original, target.open("wb") as copy:
                fcntl.ioctl(copy, _FICLONE, original.fileno())
            shutil.copystat(source, target)
            return
    shutil.copy2(source, target)


def _listing(directory: Path) -> list[Path]:
    with suppress(OSError):
        return list(directory.iterdir())
    return []


def _weight(path: Path) -> tuple[int, int]:
    """Return the bytes and the entries that a copy would take. Counting stops once they are too many."""
    size, entries = 0, [str(path)]
    for entry in entries:  # which grows
        with suppress(OSError):
            if os.path.isdir(entry):  # noqa: PTH112 (pathlib would take three times as long)
                entries += [os.path.join(entry, name) for name in os.listdir(entry)]  # noqa: PTH118, PTH208
            else:
                size += os.path.getsize(entry)  # noqa: PTH202
        if size > _NEIGHBOUR_BYTES or len(entries) > _NEIGHBOUR_FILES // 4:
            return _NEIGHBOUR_BYTES + 1, len(entries)
    return size, len(entries)
