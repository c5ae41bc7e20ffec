"""Which files a command needs, and how one call's directory is made from them."""

import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from mrqpso.errors import CallFailedError, InputError
from mrqpso.limits import MAX_OUTPUT_BYTES
from mrqpso.programs.copies import Copies
from mrqpso.programs.files import is_binary_program, is_code, locate
from mrqpso.programs.templates import Template

_SHARED_FILES_WATCHED = 1000  # in each directory that is shared


@dataclass(frozen=True)
class CallFiles:
    """The files of one call, as they are when its program starts."""

    arguments: list[str]  # which name the call's own copies
    work: Path  # the program's working directory
    copies: Copies
    results: list[Path]  # where the file to read may appear
    shared: dict[Path, tuple[int, int] | None]  # each one's size and time
    present: set[Path]  # what lies in `work`

    def new_files(self) -> list[str]:
        """Return the names of the files that the program has made in its working directory."""
        return sorted(
            path.name for path in self.work.glob("*") if path not in self.present and path.is_file()
        )

    def changed_shared(self) -> Path | None:
        return next((path for path, stamp in self.shared.items() if _stamp(path) != stamp), None)

    def result(self) -> bytes | None:
        """Return what the program wrote to the file that is to be read, if it made that file."""
        for path in filter(Path.is_file, self.results):
            with path.open("rb") as file:
                content = file.read(MAX_OUTPUT_BYTES + 1)
            if len(content) > MAX_OUTPUT_BYTES:
                raise CallFailedError(
                    f"wrote more than the limit of {MAX_OUTPUT_BYTES >> 20} MiB to {path.name}"
                )
            return content
        return None


class CommandFiles:
    """The files that a command names or is given. `arguments` are those that hold no placeholder.

    `shipped` must travel to a cluster, whose nodes must have the program `installed` themselves. `scripts`
    are the program if it is given by its path, and a file that follows it, as in `python sim.py`. Each call
    gets a copy of the `inputs`.
    """

    def __init__(
        self,
        arguments: Mapping[int, str],
        directory: Path,
        *,
        inputs: Sequence[str],
        shared: Sequence[str],
        templates: Sequence[Template],
        read: str | None,
    ) -> None:
        if read is not None and (Path(read).is_absolute() or ".." in Path(read).parts or not Path(read).name):
            raise InputError(
                f"read must name a file within the call's own directory, as in 'out.txt', not {read!r}"
            )
        if missing := [path for path in shared if not Path(path).exists()]:
            raise InputError(f"the shared file {missing[0]} does not exist")
        self.read, self._directory, self._shared, self._templates = read, directory, shared, templates
        self._words = set(arguments.values())
        self._inputs = {Path(path).name: path for path in (*inputs, *shared)}  # what each call starts with
        if hidden := {_normal(p) for p in (*inputs, *shared)} - set(map(_normal, self._inputs.values())):
            raise InputError(f"two of the files are called {min(hidden).name!r}; rename one")
        self._paths: dict[int, tuple[str, str]] = {}  # by argument: what precedes a path, and the path
        self._own: dict[int, tuple[str, str]] = {}  # likewise, for a path from the call's directory
        self.shipped = [path for path in shared if not any(word.endswith(path) for word in self._words)]
        for position, argument in arguments.items():
            if position > 0 or "/" in argument or not shutil.which(argument):
                self._note_path(position, argument)
        self.scripts = [path for at, (_, path) in self._paths.items() if at < 2 and Path(path).exists()]
        named = (*self._inputs.values(), *(path for _, path in self._paths.values()))
        self.inputs = [
            path for path in named if path not in (*shared, *self.scripts) and not path.startswith("/dev/")
        ]
        program = self._paths.get(0, ("", arguments.get(0)))[1]
        self.installed = None if 0 in self._own or program in self.shipped else program
        self._check_templates()
        if 0 not in self._own and not shutil.which(program or ""):
            why = "is not executable" if self.scripts and 0 in self._paths else "was not found"
            raise InputError(f"the command's program {arguments.get(0, '{…}')!r} {why}")

    def prepare(
        self, root: Path, line: list[str], values: Mapping[str, Any], run_dir: Path | None
    ) -> CallFiles:
        """Make a call's directory within `root`, with its copies and its filled templates."""
        work, arguments, shared = root.resolve() / "work", list(line), list(map(locate, self._shared))
        work.mkdir()
        copies = Copies(root, shared, run_dir)
        made: dict[Path, Path] = {}  # the copies, by their originals' paths on the user's machine
        for name, path in self._inputs.items():
            if (
                name in self._words
                and is_code(locate(path))
                and not self._follows_script(line.index(name), line)
            ):
                (work / name).symlink_to(locate(path))
            else:
                copies.put(locate(path), made.setdefault(_normal(path), work / name))
        for position, (prefix, path) in self._paths.items():
            source = locate(path) if path in self.shipped else Path(path)
            runs_in_place = is_binary_program(source) or (
                is_code(source) and not self._follows_script(position, line)
            )
            copy = source if position == 0 or runs_in_place else copies.argument(source)
            arguments[position] = prefix + str(copy)
            if copies.holds(copy.parent):
                made |= {_normal(path): copy, _normal(path).parent: copy.parent}
        copies.add_neighbours()
        for position, (prefix, name) in self._own.items():
            arguments[position] = prefix + name

        def counterparts(original: Path) -> list[Path]:
            places = [
                copy / original.relative_to(top) for top, copy in made.items() if top in original.parents
            ]
            return [place for place in places if copies.holds(place.parent)]

        for template in self._templates:
            name = template.target.name
            for place in [work / name, *counterparts(_normal(template.target))]:
                template.write(place, values, executable=self._own.get(0) == ("", f"./{name}"))
        results = []
        if self.read is not None:
            if not copies.holds((work / self.read).parent):
                raise CallFailedError(
                    f"the file to read, {self.read}, lies in a directory that all calls share"
                )
            (work / self.read).parent.mkdir(parents=True, exist_ok=True)
            results = [work / self.read, *counterparts(_normal(self._directory / self.read))]
            for stale in results:
                stale.unlink(missing_ok=True)
        watched = [file for top in shared for file in (top, *islice(top.rglob("*"), _SHARED_FILES_WATCHED))]
        stamps = {file: _stamp(file) for file in watched}
        return CallFiles(arguments, work, copies, results, stamps, set(work.iterdir()))

    def _follows_script(self, position: int, line: list[str]) -> bool:
        """Whether an argument is a script's input, rather than the script that is run."""
        earlier = [locate(path) for at, (_, path) in self._paths.items() if 0 < at < position]
        earlier += [locate(self._inputs[word]) for word in line[1:position] if word in self._inputs]
        if 0 in self._paths and not Path(line[0]).name.startswith("python"):  # which may be a shell's wrapper
            earlier.append(locate(self._paths[0][1]))
        return any(is_code(path) and not is_binary_program(path) for path in earlier)

    def _note_path(self, position: int, argument: str) -> None:
        """Keep an argument that names a file meaningful from within a call's directory."""
        flag, equals, name = argument.rpartition("=") if argument.startswith("-") else ("", "", argument)
        if not name.strip("./"):
            return
        path = str(self._directory / (os.path.expanduser(name) if name.startswith("~/") else name))  # noqa: PTH111
        is_word = position > 0 and not {".", "/"} & set(name)  # it may as well be a subcommand
        targets = {_normal(self._directory / t.target.name): t.target.name for t in self._templates}
        targets |= {_normal(p): t.target.name for t in self._templates for p in (t.target, t.source)}
        if own := targets.get(_normal(path)):
            self._own[position] = flag + equals, own if position else f"./{own}"
        elif position > 0 and self.read is not None and _normal(path) == _normal(self._directory / self.read):
            self._own[position] = flag + equals, self.read
        elif os.path.exists(path):  # noqa: PTH110 (pathlib raises if the name is too long)
            if is_word:
                self._inputs.setdefault(name, path)
            else:
                self._paths[position] = flag + equals, path
            if not name.startswith("/"):  # or it is taken to be installed on a cluster's nodes
                self.shipped.append(path)
        elif name.startswith(("/", "~/")) and os.path.isdir(folder := Path(path).parent) and folder.name:  # noqa: PTH112
            self._paths[position] = flag + equals, path  # a file that every call would write

    def _check_templates(self) -> None:
        """Two templates of one name need each a directory of its own that is copied."""
        folders = [_normal(path) for path in (*self._inputs.values(), *(p for _, p in self._paths.values()))]
        names = [template.target.name for template in self._templates]
        for target in (_normal(template.target) for template in self._templates):
            if names.count(target.name) > 1 and not any(folder in target.parents for folder in folders):
                raise InputError(f"two of the templates would be written to {target.name!r}; rename one")
            if target.name in self._inputs and Path(self._inputs[target.name]).is_dir():
                raise InputError(f"a template and a directory are both called {target.name!r}; rename one")
            if self.read is not None and _normal(self.read) == Path(target.name):
                raise InputError(
                    f"{self.read!r} is written from a template, so it cannot be the file to read"
                )


def _normal(path: str | Path) -> Path:
    return Path(os.path.normpath(path))


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
