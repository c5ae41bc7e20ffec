"""Build the JVM's class-data archive, once. Most of a small job's cost is JVMs loading Hadoop's classes."""

import sys
from pathlib import Path

from . import cluster
from .distribution import Distribution
from .files import locked
from .processes import end_all
from .state import Options, State
from .toolchain import run_logged


def ensure_class_archive(distribution: Distribution) -> Path:
    archive = distribution.class_archive
    with locked(distribution.root):
        if not archive.exists():
            print("Running a first job to learn which classes to preload (once)", file=sys.stderr)
            rehearsal = State(distribution.root / "rehearsal")
            if rehearsal.exists():
                cluster.stop(rehearsal)
            _rehearse(rehearsal, distribution)
            _dump(rehearsal, distribution).replace(archive)
            cluster.stop(rehearsal)
    return archive


def _rehearse(state: State, distribution: Distribution) -> None:
    """Run one job in a sandbox whose every JVM lists the classes that it loads."""
    cluster.start(state, distribution, f"-XX:DumpLoadedClassList={state.logs}/%p.classes", Options())
    try:
        cluster.run_hadoop(state, "put", ["fs", "-put", str(state.conf / "jvm.options"), "input"])
        job = ["-input", "input", "-output", "output", "-mapper", "cat", "-reducer", "cat"]
        cluster.run_hadoop(state, "job", ["jar", str(distribution.streaming_jar), *job])
        cluster.run_hadoop(state, "cat", ["fs", "-cat", "output/part-*"])
    finally:
        end_all(state)


def _dump(state: State, distribution: Distribution) -> Path:
    entries: dict[str, None] = {}
    for listing in sorted(state.logs.glob("*.classes")):
        # A killed JVM may have cut its last line short.
        for line in listing.read_text().splitlines()[:-1]:
            # Ids clash between JVMs, and only classes from custom loaders, which have a source, need them.
            if " source: " not in line:
                entries[line.partition(" id: ")[0]] = None
    class_list, archive = state.root / "classes.txt", state.root / "classes.jsa"
    class_list.write_text("".join(f"{entry}\n" for entry in entries))
    options = [f"-XX:SharedClassListFile={class_list}", f"-XX:SharedArchiveFile={archive}"]
    run_logged(
        "writing the class archive",
        [distribution.jdk.tool("java"), "-Xshare:dump", *options, "-cp", distribution.classpath],
        state.log("dump"),
    )
    return archive
