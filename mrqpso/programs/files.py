"""Where the user's files are, here or on a cluster node, and which of them are programs."""

import os
import re
from contextlib import suppress
from pathlib import Path

from mrqpso.errors import InputError
from mrqpso.limits import MAX_PIPED_BYTES

# A cluster task sets this to the directory into which the job's files were unpacked, by their base names.
SHIPPED_VARIABLE = "MRQPSO_SHIPPED_FILES"
_SCRIPT_SUFFIXES = re.compile(r"\.(?:pyz?|sh|bash|r|jl|m|m?js|pl|rb|lua|jar)", re.IGNORECASE)
_BINARY_HEADERS = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def locate(path: str) -> Path:
    shipped = os.environ.get(SHIPPED_VARIABLE)
    if shipped and (copy := Path(shipped, Path(path).name)).exists():
        return copy
    return Path(path)


def read_bytes(path: str | os.PathLike[str], limit: int, kind: str = "") -> bytes:
    """Return a file of the user's. One that is too large is refused by its size, unread."""
    try:
        with Path(path).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limit, parts, taken = limit if size else min(limit, MAX_PIPED_BYTES), list[bytes](), 0
            while max(size, taken) <= limit:
                if not (part := file.read(max(size - taken, 2**16))):
                    return b"".join(parts)
                parts.append(part)
                taken += len(part)
    except OSError as error:
        raise InputError(f"cannot read {kind}{path}: {error.strerror}") from None
    raise InputError(f"{kind}{path} is larger than the limit of {limit >> 20} MiB")


def is_code(path: Path) -> bool:
    """Whether a file is a program or a script, which may look for its libraries from where it lies."""
    is_script = bool(_SCRIPT_SUFFIXES.fullmatch(path.suffix)) and path.is_file()
    return is_script or _header(path).startswith((b"#!", *_BINARY_HEADERS))


def is_binary_program(path: Path) -> bool:
    return _header(path).startswith(_BINARY_HEADERS)


def _header(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file() and not path.is_relative_to("/dev"):
            with path.open("rb") as file:
                return file.read(4)
    return b""
