"""What Hadoop and Spark share in building a job's command line.

mrjob's stock runners read the user's options, find the programs, write the setup script and build the
command, once for a run. We run it for each round, and upload its files in one call, not in a JVM each.
"""

import logging
import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from mrqpso.errors import MrqpsoError
from mrqpso.mapreduce.cluster.commands import located
from mrqpso.mapreduce.cluster.faults import SetupFault
from mrqpso.mapreduce.cluster.mrqpso_channel import encode
from mrqpso.mapreduce.cluster.stores import Store
from mrqpso.mapreduce.cluster.workspace import Workspace
from mrqpso.mapreduce.compat import import_mrjob
from mrqpso.mapreduce.job import RoundJob
from mrqpso.methods.work import Payload

log = logging.getLogger("mrqpso")
_NOT_THE_USERS = {
    "args": "an input path",
    "output_dir": "--output-dir",
    "step_output_dir": "--step-output-dir",
}
# These stand in mrjob's command for what changes from round to round.
_INPUT, _OUTPUT, _ORDERS = "mrqpso://input", "mrqpso://output", "mrqpso-orders"


class ClusterJob(NamedTuple):
    title: str
    tag: str  # by which YARN can find its application
    inputs: list[str]
    output: str
    orders: Payload  # for the tasks


class Submitter(ABC):
    job_class: ClassVar[type[RoundJob]]
    runner_class: ClassVar[Any]  # mrjob's

    def __init__(self, runner_args: list[str], scratch: Path) -> None:
        """From mrjob's switches and, unless they say --no-conf, the user's mrjob.conf."""
        self._scratch = scratch
        try:
            if {"-h", "--help"} & set(runner_args):  # mrjob would end the process
                raise ValueError("--help is not a setting")
            self._job = self.job_class([*runner_args, "-r", self.runner_class.alias])
            for option, what in _NOT_THE_USERS.items():
                if value := getattr(self._job.options, option):
                    raise ValueError(f"{what} has no use here: {value}")
            self._runner = self._new_runner()
        except MrqpsoError:
            raise
        except Exception as error:  # of argparse, the file system, YAML or mrjob
            raise SetupFault("settings", f"mrjob's settings are wrong: {error}") from None
        self._options: Payload = self._runner._opts  # its `get_opts` logs a warning
        self._check_settings()

    @abstractmethod
    def check(self) -> None:
        """Raises `SetupFault` if this machine cannot submit."""

    @abstractmethod
    def storage(self) -> tuple[Store, str]:
        """The file system of the jobs, and the full URI under which runs may keep their files there."""

    @abstractmethod
    def stage(self, bundle: Path, space: Workspace) -> None:
        """Give `space` what every job needs, for its next upload."""

    @abstractmethod
    def command(self, job: ClusterJob) -> tuple[list[str], dict[str, str]]:
        """The client's command line and environment."""

    @abstractmethod
    def yarn(self) -> list[str]:
        """The command that can kill the jobs. It is empty if they do not run on YARN."""

    @property
    def cleans_up(self) -> bool:
        return bool({"ALL", "TMP", "HADOOP_TMP"} & set(self._options["cleanup"]))

    @property
    def reducers(self) -> int | None:
        """As many as the user asked for, if any."""
        asked = self._setting("mapreduce.job.reduces")
        if asked is not None and not str(asked).isdigit():
            raise SetupFault("settings", f"mapreduce.job.reduces must be a whole number, not {asked!r}")
        return None if asked is None else int(asked)

    def hadoop(self) -> list[str]:
        return located(self._runner.fs.hadoop.get_hadoop_bin())

    def _setting(self, name: str) -> Any:
        """The user's value for it, under its present name or its old one."""
        return import_mrjob("compat").jobconf_from_dict(self._options["jobconf"], name)

    def _tags(self, setting: str, job: ClusterJob) -> dict[str, str]:
        return {setting: ",".join(filter(None, [str(self._setting(setting) or ""), job.tag]))}

    def _new_runner(self, **options: Any) -> Any:
        options |= {"local_tmp_dir": str(self._scratch), "bootstrap_mrjob": False}
        return self._job.new_runner(self.runner_class, **options)

    def _staged_runner(self, space: Workspace, **options: Any) -> Any:
        """A runner whose files are in `space`, and whose command has blanks for `_filled` to fill."""
        runner = self._new_runner(input_paths=[_INPUT], output_dir=_OUTPUT, extra_args=[_ORDERS], **options)
        runner._create_dir_archives()
        runner._create_setup_wrapper_scripts()
        for kind in ("file", "archive_file"):
            for name, path in runner._working_dir_mgr.name_to_path(kind).items():
                if (uri := runner._dest_in_wd_mirror(path, name)) and "://" in path:
                    space.store.download([path], space.outgoing(uri))  # only Spark cannot rename it
                elif uri:
                    space.outgoing(uri).symlink_to(Path(path).absolute())
        return runner

    @staticmethod
    def _filled(command: list[str], job: ClusterJob, **orders: Any) -> list[str]:
        literal = [re.sub(r"[][{}*?\\]", r"\\\g<0>", uri) for uri in job.inputs]  # or Hadoop would glob them
        whole_words, word = {_INPUT: ",".join(literal), _OUTPUT: job.output}, encode({**job.orders, **orders})
        return [whole_words.get(part) or re.sub(rf"(?<!\S){_ORDERS}$", word, part) for part in command]

    def _check_settings(self) -> None:
        runner = self._runner
        # mrjob says this only to its own logger, and a mistyped option must not pass in silence.
        confs = import_mrjob("conf").load_opts_from_mrjob_confs(runner.alias, self._job.options.conf_paths)
        for source, options in confs:
            for name, value in options.items():
                if value and name not in runner.OPT_NAMES:
                    log.warning("The %s runner has no option %r (from %s)", runner.alias, name, source)
        for name in sorted(import_mrjob("options")._RUNNER_OPTS.keys() - runner.OPT_NAMES):
            if getattr(self._job.options, name, None):
                log.warning("The %s runner has no option %r (from the command line)", runner.alias, name)
        for path in [*runner._working_dir_mgr.paths(), *self._options["py_files"]]:
            made_later = path in runner._dir_to_archive_path.values()
            if "://" not in path and not made_later and not Path(path).is_file():
                raise SetupFault("settings", f"mrjob's settings name {path}, which is not a file")
