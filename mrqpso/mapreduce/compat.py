"""Imports mrjob on any supported Python. Import it from here before anywhere else.

mrjob 0.7.4 needs `distutils` (gone in 3.12) and `pipes` (gone in 3.13). The stand-ins exist only while it
loads, so that the rest of the process still gets the real modules, where there are any.
"""

import importlib
import logging
import re
import shlex
import shutil
import sys
import threading
import warnings
from types import ModuleType
from typing import Any


def _version_key(text: str) -> list[tuple[bool, int | str]]:
    """It stands for `LooseVersion`, whose instances mrjob only compares with each other."""
    parts = re.findall(r"\d+|[a-zA-Z]+", text)
    return [(False, int(part)) if part.isdigit() else (True, part) for part in parts]


_STAND_INS: dict[str, dict[str, Any]] = {
    "pipes": {"quote": shlex.quote},
    "distutils": {},
    "distutils.spawn": {"find_executable": lambda name, path=None: shutil.which(name, path=path)},
    "distutils.version": {"LooseVersion": _version_key},
}
_importing = threading.Lock()
logging.getLogger("mrjob").addHandler(logging.NullHandler())  # or it warns on stderr that it has no config
logging.getLogger("mrjob").propagate = False  # its chatter does not belong in the user's own log


def import_mrjob(name: str) -> Any:
    """The module `mrjob.<name>`."""
    with _importing, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its source has escapes that newer Pythons warn of
        absent = [module for module in _STAND_INS if module not in sys.modules]
        for module in absent:
            sys.modules[module] = ModuleType(module)
            vars(sys.modules[module]).update(_STAND_INS[module])
        # mrjob would import it if it could, which takes longer than a round on one machine.
        if "pyspark" not in sys.modules:
            absent.append("pyspark")
            sys.modules["pyspark"] = None  # type: ignore[assignment]
        try:
            return importlib.import_module(f"mrjob.{name}")
        finally:
            for module in absent:
                del sys.modules[module]
