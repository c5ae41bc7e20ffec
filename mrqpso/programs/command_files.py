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
        made = set(self.work.glob("*")) - self.present
        return sorted(path.name for path in made if path.is_file())

    def changed_shared(self) -> Path | None:
        return next((path for path, stamp in self.shared.items() if _stamp(path) != stamp), None)

    def result(self) -> bytes | None:
        """Return what the program wrote to the file that is to be read, if it made that file."""
        for path in filter(Path.is_file, self.results):
            with path.open("rb") as file:
                content = file.read(MAX_OUTPUT_BYTES + 1)
            if len(content) > MAX_OUTPUT_BYTES:
                megabytes = MAX_OUTPUT_BYTES >> 20
                raise CallFailedError(f"wrote more than the limit of {megabytes} MiB to {path.name}")
            return content
        return None


@dataclass
class CommandFiles:
    """The files that a command names or is given.

    `shipped` must travel to a cluster, whose nodes must have the program `installed` themselves. `scripts`
    are the program if it is given by its path, and a file that follows it, as in `python sim.py`. Each call
    gets a copy of the `inputs`.
    """

    arguments: Mapping[int, str]  # those that hold no placeholder, by position
    directory: Path  # where relative paths start
    given: Sequence[str]  # the input files that the user lists beside the command
    shared: Sequence[str]
    templates: Sequence[Template]
    read: str | None

    def __post_init__(self) -> None:
        read, shared, listed = self.read, self.shared, [*self.given, *self.shared]
        if read is not None and (Path(read).is_absolute() or ".." in Path(read).parts or not Path(read).name):
            raise InputError(
                f"read must name a file within the call's own directory, as in 'out.txt', not {read!r}"
            )
        if missing := [path for path in shared if not Path(path).exists()]:
            raise InputError(f"the shared file {missing[0]} does not exist")
        self._words = set(self.arguments.values())
        self._inputs = {Path(path).name: path for path in listed}  # what each call starts with
        if hidden := set(map(_normal, listed)) - set(map(_normal, self._inputs.values())):
            raise InputError(f"two of the files are called {min(hidden).name!r}; rename one")
        self._paths: dict[int, str] = {}  # the user's file that an argument names, by its position
        self._flags: dict[int, str] = {}  # what precedes that path in the argument, such as "--mesh="
        self._own: dict[int, str] = {}  # the arguments that name a file in the call's directory, rewritten
        self.shipped = [path for path in shared if not any(word.endswith(path) for word in self._words)]
        for position, argument in self.arguments.items():
            if position > 0 or "/" in argument or not shutil.which(argument):
                self._note_path(position, argument)
        self.scripts = [path for at, path in self._paths.items() if at < 2 and Path(path).exists()]
        named = [*self._inputs.values(), *self._paths.values()]
        self.inputs = [p for p in named if p not in (*shared, *self.scripts) and not p.startswith("/dev/")]
        program = self._paths.get(0, self.arguments.get(0))
        self.installed = None if 0 in self._own or program in self.shipped else program
        self._check_templates(list(map(_normal, named)))
        if 0 not in self._own and not shutil.which(program or ""):
            why = "is not executable" if self.scripts and 0 in self._paths else "was not found"
            raise InputError(f"the command's program {self.arguments.get(0, '{…}')!r} {why}")

    def prepare(self, root: Path, line: list[str], values: dict[str, Any], run_dir: Path | None) -> CallFiles:
        """Make a call's directory within `root`, with its copies and its filled templates."""
        work, shared = root.resolve() / "work", list(map(locate, self.shared))
        work.mkdir()
        copies = Copies(root, shared, run_dir)
        made: dict[Path, Path] = {}  # the copies, by their originals' paths on the user's machine
        for name, path in self._inputs.items():
            if name in self._words and self._is_run(locate(path), line.index(name), line):
                (work / name).symlink_to(locate(path))
            else:
                copies.put(locate(path), made.setdefault(_normal(path), work / name))
        arguments = [self._own.get(position, argument) for position, argument in enumerate(line)]
        for position, path in self._paths.items():
            source = locate(path) if path in self.shipped else Path(path)
            runs_in_place = position == 0 or is_binary_program(source) or self._is_run(source, position, line)
            copy = source if runs_in_place else copies.argument(source)
            arguments[position] = self._flags[position] + str(copy)
            if copies.holds(copy.parent):
                made |= {_normal(path): copy, _normal(path).parent: copy.parent}
        copies.add_neighbours()

        def counterparts(original: Path) -> list[Path]:
            places = [made[top] / original.relative_to(top) for top in made if top in original.parents]
            return [place for place in places if copies.holds(place.parent)]

        for template in self.templates:
            name = template.target.name
            for place in [work / name, *counterparts(_normal(template.target))]:
                template.write(place, values, executable=self._own.get(0) == f"./{name}")
        read, results = self.read, []
        if read is not None:
            if not copies.holds((work / read).parent):
                raise CallFailedError(f"the file to read, {read}, lies in a directory that all calls share")
            (work / read).parent.mkdir(parents=True, exist_ok=True)
            results = [work / read, *counterparts(_normal(self.directory / read))]
            for stale in results:
                stale.unlink(missing_ok=True)
        watched = [file for top in shared for file in (top, *islice(top.rglob("*"), _SHARED_FILES_WATCHED))]
        stamps = {file: _stamp(file) for file in watched}
        return CallFiles(arguments, work, copies, results, stamps, set(work.iterdir()))

    def _is_run(self, file: Path, position: int, line: list[str]) -> bool:
        """Whether an argument's file is code that is run, rather than the input of an earlier script."""
        if not is_code(file):
            return False
        earlier = [path for at, path in self._paths.items() if 0 < at < position]
        earlier += [self._inputs[word] for word in line[1:position] if word in self._inputs]
        if 0 in self._paths and not Path(line[0]).name.startswith("python"):  # which may be a shell's wrapper
            earlier.append(self._paths[0])
        return not any(is_code(path) and not is_binary_program(path) for path in map(locate, earlier))

    def _note_path(self, position: int, argument: str) -> None:
        """Keep an argument that names a file meaningful from within a call's directory."""
        name = argument.rpartition("=")[2] if argument.startswith("-") else argument
        self._flags[position] = flag = argument.removesuffix(name)
        if not name.strip("./"):
            return
        path = str(self.directory / (os.path.expanduser(name) if name.startswith("~/") else name))  # noqa: PTH111
        is_word = position > 0 and not {".", "/"} & set(name)  # it may as well be a subcommand
        targets = {_normal(self.directory / t.target.name): t.target.name for t in self.templates}
        targets |= {_normal(p): t.target.name for t in self.templates for p in (t.target, t.source)}
        if own := targets.get(_normal(path)):
            self._own[position] = flag + (own if position else f"./{own}")
        elif position > 0 and self.read is not None and _normal(path) == _normal(self.directory / self.read):
            self._own[position] = flag + self.read
        elif os.path.exists(path):  # noqa: PTH110 (pathlib raises if the name is too long)
            if is_word:
                self._inputs.setdefault(name, path)
            else:
                self._paths[position] = path
            if not name.startswith("/"):  # or it is taken to be installed on a cluster's nodes
                self.shipped.append(path)
        elif name.startswith(("/", "~/")) and os.path.isdir(folder := Path(path).parent) and folder.name:  # noqa: PTH112
            self._paths[position] = path  # a file that every call would write

    def _check_templates(self, copied: list[Path]) -> None:
        """Two templates of one name need each a directory of its own that is copied."""
        read, names = self.read, [template.target.name for template in self.templates]
        for target in (_normal(template.target) for template in self.templates):
            if names.count(target.name) > 1 and not any(folder in target.parents for folder in copied):
                raise InputError(f"two of the templates would be written to {target.name!r}; rename one")
            if target.name in self._inputs and Path(self._inputs[target.name]).is_dir():
                raise InputError(f"a template and a directory are both called {target.name!r}; rename one")
            if read is not None and _normal(read) == Path(target.name):
                raise InputError(f"{read!r} is written from a template, so it cannot be the file to read")


def _normal(path: str | Path) -> Path:
    return Path(os.path.normpath(path))


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
