"""The command line: start, stop, env and status."""

import argparse
import signal
import sys

from . import cluster
from .class_archive import ensure_class_archive
from .daemons import DAEMONS
from .distribution import HADOOP_VERSION, ensure_distribution
from .errors import SandboxError
from .files import STATE_VARIABLE, state_directory
from .health import find_obstacle
from .hiding import hidden_directories
from .processes import running_pid
from .state import Options, State
from .toolchain import find_jdk


def start(state: State, untuned: bool, hide: list[str]) -> int:
    """start the daemons that are not running, and wait until they can take a job"""
    options = Options(not untuned, hidden_directories(hide))
    distribution = ensure_distribution(find_jdk())
    archive = ensure_class_archive(distribution)
    started = cluster.start(state, distribution, f"-XX:SharedArchiveFile={archive}", options)
    print(f"Started {', '.join(daemon.name for daemon in started)}" if started else "Already running")
    _print_addresses(state)
    print(f'To use it: eval "$({sys.argv[0]} env)"')
    return 0


def stop(state: State) -> int:
    """end the daemons and their containers, and delete HDFS and the logs"""
    if state.exists():
        cluster.stop(state)
        print(f"Stopped, and removed {state.root}")
    else:
        print(f"No sandbox in {state.root}")
    return 0


def env(state: State) -> int:
    """print the exports that point a shell at the sandbox"""
    _require_sandbox(state)
    print(f"export HADOOP_HOME={state.hadoop_home}")
    print(f"export HADOOP_CONF_DIR={state.conf}")
    print(f"export HADOOP_LOG_DIR={state.logs}")
    print(f'export PATH={state.hadoop_home}/bin:"$PATH"')
    return 0


def status(state: State) -> int:
    """list the daemons; exit with 0 only if all are up and ready"""
    _require_sandbox(state)
    pids = {daemon.name: running_pid(state, daemon.name) for daemon in DAEMONS}
    for name, pid in pids.items():
        print(f"{name:<16} {f'running, pid {pid}' if pid else 'stopped'}")
    if not all(pids.values()):
        return 1
    if obstacle := find_obstacle(state):
        print(f"Not ready: {obstacle.description}")
        return 1
    _print_addresses(state)
    return 0


def _require_sandbox(state: State) -> None:
    if not state.launcher("hadoop").exists():
        raise SandboxError(f"no sandbox in {state.root}: run `{sys.argv[0]} start` first")


def _print_addresses(state: State) -> None:
    ports = state.ports()
    print(f"Hadoop {HADOOP_VERSION} in {state.root}")
    print(f"  HDFS  hdfs://127.0.0.1:{ports['namenode_rpc']}")
    print(f"  YARN  http://127.0.0.1:{ports['resourcemanager_web']}")


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="hadoop-sandbox",
        description=f"A throwaway Apache Hadoop {HADOOP_VERSION} on 127.0.0.1. It has no authentication, "
        "so other users of this machine could run jobs as you.",
        epilog=f"{STATE_VARIABLE} picks the state directory; each directory is a separate sandbox.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (start, stop, env, status):
        commands.add_parser(command.__name__, help=command.__doc__).set_defaults(command=command)
    starting = commands.choices["start"]
    starting.add_argument(
        "--untuned", action="store_true", help="keep a stock Hadoop's JVM options and polling"
    )
    starting.add_argument(
        "--hide",
        action="append",
        default=[],
        metavar="DIR",
        help="make a directory look empty to the nodes, as on a real cluster (needs root)",
    )
    arguments = vars(parser.parse_args())
    # A `start` that is terminated must clean up as it does after Ctrl-C.
    for termination in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(termination, signal.default_int_handler)
    try:
        if sys.platform != "linux":
            raise SandboxError("only Linux is supported, since processes are tracked through /proc")
        return int(arguments.pop("command")(State(state_directory()), **arguments))
    except (SandboxError, OSError) as error:
        print(f"hadoop-sandbox: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("hadoop-sandbox: interrupted", file=sys.stderr)
        return 130
