"""A worker's log records reach the handlers that the user set up in the parent process, once each."""

import contextlib
import json
import logging
import logging.handlers
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class LoggingSetup:
    """The parent's loggers, and the file to which a worker appends its records."""

    path: Path
    loggers: dict[str, tuple[int, bool, bool]]  # by name: the level, `propagate`, and whether it has handlers
    disabled_up_to: int

    @classmethod
    def of_this_process(cls, path: Path) -> "LoggingSetup":
        everyone = {"": logging.root, **logging.root.manager.loggerDict}
        loggers = {
            name: (logger.level, logger.propagate, any(map(_writes, logger.handlers)))
            for name, logger in everyone.items()
            if isinstance(logger, logging.Logger)
            and (logger.level or logger.handlers or not logger.propagate)
        }
        return cls(path, loggers, logging.root.manager.disable)

    @contextlib.contextmanager
    def forwarding(self) -> Iterator[None]:
        """Start to forward records. Handlers that imports add meanwhile repeat the parent's, and go."""
        logging.disable(self.disabled_up_to)
        self._install()
        yield
        self._install()

    def _install(self) -> None:
        for name, (level, propagate, has_handlers) in self.loggers.items():
            logger = logging.getLogger(name)
            logger.setLevel(level)
            logger.propagate = propagate
            if has_handlers:
                logger.handlers[:] = [_Forwarder(name, self.path)]


def _writes(handler: logging.Handler) -> bool:
    return not isinstance(handler, logging.NullHandler)


class _Forwarder(logging.handlers.QueueHandler):
    def __init__(self, logger: str, path: Path) -> None:
        super().__init__(None)  # type: ignore[arg-type]
        self._logger, self._path = logger, path

    def enqueue(self, record: logging.LogRecord) -> None:
        with self._path.open("a") as file:
            file.write(json.dumps([self._logger, vars(record)], default=str) + "\n")


class LogReader:
    """In the parent, it hands the records that workers have appended to the handlers."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0
        path.touch()

    def deliver(self) -> None:
        if self._path.stat().st_size == self._position:
            return
        with self._path.open("rb") as file:
            file.seek(self._position)
            *lines, unfinished = file.read().split(b"\n")
            self._position = file.tell() - len(unfinished)
        for line in lines:
            with contextlib.suppress(ValueError):  # its worker was killed as it wrote
                name, fields = json.loads(line)
                record = logging.makeLogRecord(fields)
                for handler in logging.getLogger(name).handlers:
                    if record.levelno >= handler.level:
                        handler.handle(record)
