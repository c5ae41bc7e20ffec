"""Where a cluster's jobs read and write. Each call of `hadoop fs` starts a JVM, so calls take many paths."""

import contextlib
import re
import secrets
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

from mrqpso.mapreduce.cluster.commands import PATIENCE, call
from mrqpso.mapreduce.cluster.faults import ClusterFault

_SLOWEST_UPLOAD = 50_000  # bytes a second


class Hdfs:
    """Or any other file system that `hadoop fs` reaches."""

    def __init__(self, hadoop: list[str]) -> None:
        self._hadoop = hadoop

    def qualify(self, path: str) -> str:
        """The full URI, by Hadoop's own default file system and home directory.

        No command prints it. But `-touchz` names it when it refuses a file whose directory is absent.
        """
        if urlsplit(path).netloc:
            return path.rstrip("/")
        absent = f"/mrqpso-{secrets.token_hex(8)}/absent"
        _, output = call([*self._hadoop, "fs", "-touchz", path.rstrip("/") + absent], timeout=PATIENCE)
        if found := re.search(rf"No such file or directory: `([\w+.-]+:.*){absent}'", output):
            return unquote(found[1])
        raise _fault(f"write to {path}", output)

    def upload(self, tree: Path, parent: str) -> None:
        """Merge the directory `tree` into the one of its name under `parent`."""
        size = sum(path.stat().st_size for path in tree.rglob("*"))
        purpose, put = f"write to {parent}", ["-put", "-f", f"./{tree.name}", f"{parent}/."]
        timeout = PATIENCE + size / _SLOWEST_UPLOAD
        if not self._found(purpose, put, tree.parent, timeout):
            self._call(purpose, ["-mkdir", "-p", parent])
            self._call(purpose, put, tree.parent, timeout)

    def download(self, uris: list[str], path: Path) -> None:
        """Their contents, one after the other."""
        self._call(f"read {uris[0]}", ["-getmerge", *uris, path.name], path.parent, timeout=None)

    def fetch(self, directory: str, path: Path, timeout: float) -> None:
        """Copy a directory to `path`, if there is one."""
        self._found(f"read {directory}", ["-get", directory, path.name], path.parent, timeout)

    def exist(self, uris: list[str]) -> bool:
        """False only if the file system that a URI names says so. Any other failure is raised."""
        if self._found(f"read {uris[0]}", ["-stat", *uris], None, PATIENCE):
            return True
        if not urlsplit(uris[0]).netloc:
            raise ClusterFault("stored state", f"{uris[0]} is not on this cluster, and it names no other")
        return False

    def remove(self, uris: list[str]) -> None:
        self._call(f"delete {uris[0]}", ["-rm", "-r", "-f", "-skipTrash", *uris])

    def _call(
        self, purpose: str, arguments: list[str], cwd: Path | None = None, timeout: float | None = PATIENCE
    ) -> None:
        status, output = call([*self._hadoop, "fs", *arguments], cwd, timeout)
        if status != 0:
            raise _fault(purpose, output)

    def _found(self, purpose: str, arguments: list[str], cwd: Path | None, timeout: float) -> bool:
        """Like `_call`, but returns False if the command's own complaints are all of absent paths."""
        status, output = call([*self._hadoop, "fs", *arguments], cwd, timeout)
        complaints = re.findall(rf"^{arguments[0][1:]}: (.*)", output, re.MULTILINE)
        absences = [said for said in complaints if re.match("`.*': No such file or directory", said)]
        if status != 0 and not (status == 1 and complaints and complaints == absences):
            raise _fault(purpose, output)
        return status == 0


class LocalStore:
    """A directory that the driver and all tasks can see: on this machine, or mounted on every node."""

    def upload(self, tree: Path, parent: str) -> None:
        shutil.copytree(tree, _local(parent) / tree.name, dirs_exist_ok=True)

    def download(self, uris: list[str], path: Path) -> None:
        with path.open("wb") as merged:
            for uri in uris:
                try:
                    part = _local(uri).open("rb")
                except OSError as error:
                    raise ClusterFault("shared directory", f"cannot read {uri}: {error.strerror}") from None
                with part:
                    shutil.copyfileobj(part, merged)

    def fetch(self, directory: str, path: Path, timeout: float) -> None:
        with contextlib.suppress(FileNotFoundError, shutil.Error):  # tasks may be replacing their files
            shutil.copytree(_local(directory), path)

    def remove(self, uris: list[str]) -> None:
        for path in map(_local, uris):
            shutil.rmtree(path, ignore_errors=True)
            with contextlib.suppress(OSError):
                path.unlink()


Store = Hdfs | LocalStore


def store_at(path: str, hadoop: list[str]) -> tuple[Store, str]:
    """The store that holds `path`, as Hadoop reads it, and its full URI."""
    hdfs = Hdfs(hadoop)
    uri = path if path.startswith("file:") else hdfs.qualify(path)
    return (LocalStore(), f"file://{_local(uri)}") if uri.startswith("file:") else (hdfs, uri)


def _fault(purpose: str, output: str) -> ClusterFault:
    return ClusterFault("HDFS", f"HDFS: cannot {purpose}: {output[-2000:]}")


def _local(uri: str) -> Path:
    return Path(re.sub("^file:(//)?", "", uri))
