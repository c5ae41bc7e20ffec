"""The directory that holds one sandbox: its identity, configuration, data, logs and pids."""

import json
import secrets
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .errors import SandboxError
from .files import STATE_VARIABLE


@dataclass(frozen=True)
class Options:
    """What the user chose when the sandbox was first started."""

    tuned: bool = True
    hidden: list[str] = field(default_factory=list)  # directories that the nodes cannot see


@dataclass(frozen=True)
class State:
    root: Path

    @property
    def hadoop_home(self) -> Path:
        return self.root / "home"

    @property
    def conf(self) -> Path:
        return self.hadoop_home / "etc" / "hadoop"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def _id_file(self) -> Path:
        return self.root / "hadoop-sandbox.id"

    def launcher(self, name: str) -> Path:
        return self.hadoop_home / "bin" / name

    def data(self, daemon: str) -> Path:
        return self.root / "data" / daemon

    def log(self, name: str) -> Path:
        return self.logs / f"{name}.log"

    def pid_file(self, daemon: str) -> Path:
        return self.root / "pids" / f"{daemon}.pid"

    def exists(self) -> bool:
        return self._id_file.exists()

    def claim(self) -> None:
        """Make the directory a sandbox. `stop` deletes it, so it must hold nothing else."""
        if not self.exists():
            if any(self.root.iterdir()):
                raise SandboxError(f"{self.root} holds other files: set {STATE_VARIABLE} to a new directory")
            self._id_file.write_text(secrets.token_hex(16))
        for name in ("data", "logs", "pids", "tmp"):
            (self.root / name).mkdir(exist_ok=True)

    def sandbox_id(self) -> str:
        return self._id_file.read_text()

    def options(self) -> Options:
        return Options(**json.loads((self.root / "options.json").read_text()))

    def save_options(self, options: Options) -> None:
        (self.root / "options.json").write_text(json.dumps(asdict(options), indent=2) + "\n")

    def ports(self) -> dict[str, int]:
        return dict(json.loads((self.root / "ports.json").read_text()))

    def save_ports(self, ports: dict[str, int]) -> None:
        (self.root / "ports.json").write_text(json.dumps(ports, indent=2) + "\n")
