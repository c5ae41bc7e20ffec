"""The one archive that travels to the nodes, so that they need only Python and numpy.

lib/          mrqpso and the pure-Python libraries that it needs, ahead of what the node has
modules/      the user's own modules and opfunu's functions, behind what the node has
files/        the user's files, each under its absolute path
work.pickle   the work, with the benchmarks' data
manifest.json the Python version that the pickle needs, the files' names, and the settings of the arithmetic
"""

import io
import json
import os
import sys
import tarfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from mrqpso.benchmarks.opfunu_functions import OpfunuProblem
from mrqpso.errors import InputError
from mrqpso.evaluation.shipping import own_sources, pack
from mrqpso.mapreduce.remote.mrqpso_node import drivers_arithmetic
from mrqpso.mapreduce.runner import Launch
from mrqpso.methods.work import Work
from mrqpso.problems.command import Program
from mrqpso.problems.file_function import FileFunction

_LIBRARIES = ("mrqpso", "cloudpickle", "loky", "threadpoolctl")
# opfunu imports its plotting code, and with it matplotlib, whatever it is asked for.
_NO_PLOTS = b"draw_2d = draw_3d = draw_latex = None\n"


class Bundle:
    def __init__(self, work: Work, launch: Launch) -> None:
        """Refuses what cannot travel. Nothing is read until `write`."""
        self._callables, self._pickle = work.callables, pack(work)
        scripts = [c.path for c in self._callables if isinstance(c, FileFunction)]
        programs = [path for c in self._callables if isinstance(c, Program) for path in c.files.shipped]
        self._files = [Path(path) for path in dict.fromkeys([*launch.files, *scripts, *programs])]
        self._links = _links(self._files, [Path(launch.directory), *(Path(s).parent for s in scripts)])

    def write(self, path: Path, *, with_mrjob: bool = True) -> None:
        # cloudpickle names itself in a pickle that holds bytecode, which is good for one version only.
        python = sys.version_info[:2] if b"cloudpickle" in self._pickle else None
        manifest = json.dumps({"python": python, "links": self._links, "arithmetic": drivers_arithmetic()})
        contents: dict[str, Path | bytes] = {"work.pickle": self._pickle, "manifest.json": manifest.encode()}
        for name in (*_LIBRARIES, "mrjob") if with_mrjob else _LIBRARIES:
            root = _package(name)
            contents |= {f"lib/{file.relative_to(root.parent)}": file for file in _walk(root)}
        contents |= {f"modules/{name}": file for name, file in own_sources(self._callables).items()}
        contents |= self._opfunu()
        contents |= {_place(file): file for top in self._files for file in _walk(top)}
        with tarfile.open(path, "w:gz", compresslevel=1, dereference=True) as tar:
            for name, content in contents.items():
                _add(tar, name, content)

    def _opfunu(self) -> dict[str, Path | bytes]:
        """Its code, and of its 110 MB of data only the years that are used."""
        names = {c.name for c in self._callables if isinstance(c, OpfunuProblem)}
        if not names:
            return {}
        root = _package("opfunu")
        data = [file for name in names for file in root.glob(f"cec_based/data_{name[-4:]}/*")]
        files = {f"modules/{file.relative_to(root.parent)}": file for file in [*root.rglob("*.py"), *data]}
        return {**files, "modules/opfunu/utils/visualize.py": _NO_PLOTS}


def _links(files: list[Path], anchors: list[Path]) -> dict[str, str]:
    """Each file by its base name, and by its path from the driver's directory or the objective's."""
    links: dict[str, str] = {}
    for file in files:
        if (other := links.setdefault(file.name, _place(file))) != _place(file):
            raise InputError(
                f"{other.removeprefix('files')} and {file} cannot both travel to a cluster, where files go "
                "by their base names. Rename one, or pass the directories that hold them"
            )
    for anchor in anchors:
        for file in map(Path, map(os.path.normpath, files)):
            if file.is_relative_to(anchor):
                for top in file.relative_to(anchor).parts[:1] or [entry.name for entry in file.iterdir()]:
                    links.setdefault(top, _place(anchor / top))
    return links


def _place(file: Path) -> str:
    return "files" + os.path.normpath(file)


def _package(name: str) -> Path:
    """The directory of a package, or the file of a single module."""
    spec = find_spec(name)
    assert spec and spec.origin
    return Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)


def _walk(top: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """`top` and all that is under it. Links are followed, unless they dangle or lead in a circle."""
    if top.is_file():
        yield top
    elif top.is_dir() and top.resolve() not in above:
        yield top
        try:
            entries = sorted(top.iterdir())
        except OSError as error:
            raise InputError(f"cannot send {top} to the cluster: {error.strerror}") from None
        for entry in entries:
            yield from _walk(entry, (*above, top.resolve()))


def _add(tar: tarfile.TarFile, name: str, content: Path | bytes) -> None:
    if isinstance(content, bytes):
        entry = tarfile.TarInfo(name)
        entry.size = len(content)
        tar.addfile(entry, io.BytesIO(content))
    elif os.access(content, os.R_OK):
        tar.add(content, name, recursive=False)
    else:
        raise InputError(f"cannot send {content} to the cluster: it cannot be read")
