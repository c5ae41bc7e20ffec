"""Records as text lines: a key, a tab and JSON. Arrays are base64, little-endian; nothing is pickled."""

import binascii
import json
import os
from dataclasses import fields
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from mrqpso.mapreduce.files import checksum
from mrqpso.methods.work import Payload, Record
from mrqpso.storable import CLASSES, NAMES

_GAP = os.urandom(16).hex()  # which no text of the user's can equal


def to_json(value: Any, *, indent: int | None = None) -> bytes:
    """One ASCII line, unless indented. Infinity and NaN are written as Python's `json` writes them."""
    separators = (",", ": " if indent else ":")
    arrays: list[bytes] = []
    text = json.dumps(value, default=partial(_encode, arrays), separators=separators, indent=indent)
    # The arrays' base64 goes in afterwards, since `json` would be slow to look through it for quotes.
    return b"".join(chain.from_iterable(zip(text.encode().split(_GAP.encode()), [*arrays, b""], strict=True)))


def from_json(text: bytes | memoryview) -> Any:
    """A class that this release lacks raises `KeyError`. A field that its class has lost is left out."""
    return json.loads(str(text, "utf-8"), object_hook=_decode)


def sealed(content: Payload) -> list[bytes | memoryview]:
    """Return the chunks of one line of JSON, whose first key holds the checksum of the rest."""
    text = to_json(content)
    return [b'{"checksum":"%s",' % checksum([text]).encode(), memoryview(text)[1:], b"\n"]


def is_whole(line: bytes) -> bool:
    """Tell whether a line is as `sealed` wrote it."""
    rest = memoryview(line)[(start := line.find(b",") + 1) : len(line) - line.endswith(b"\n")]
    return line[:start] == b'{"checksum":"%s",' % checksum([b"{", rest]).encode()


def to_line(key: str, payload: Payload) -> bytes:
    """With its newline."""
    return b"%s\t%s\n" % (key.encode(), to_json(payload))


def from_line(line: bytes) -> Record:
    return key_of(line), from_json(memoryview(line)[line.index(b"\t") + 1 :])


def key_of(line: bytes) -> str:
    return line[: line.index(b"\t")].decode()


def _encode(arrays: list[bytes], value: Any) -> Any:
    if isinstance(value, np.ndarray):
        array = np.asarray(value, value.dtype.newbyteorder("<"), order="C")
        arrays.append(binascii.b2a_base64(array.reshape(-1).view(np.uint8).data, newline=False))
        return {"$array": array.dtype.str, "shape": array.shape, "base64": _GAP}
    if isinstance(value, np.generic):
        return value.item()
    if type(value) in NAMES:
        return {"$class": NAMES[type(value)], **{f.name: getattr(value, f.name) for f in fields(value)}}
    raise TypeError(f"a record cannot hold {type(value).__name__}")


def _decode(entry: dict[str, Any]) -> Any:
    if isinstance(entry.get("$array"), str):  # a column that the user named so holds a list
        stored = np.frombuffer(binascii.a2b_base64(entry["base64"]), entry["$array"])
        return stored.astype(stored.dtype.newbyteorder("=")).reshape(entry["shape"])
    if isinstance(entry.get("$class"), str):
        kind = CLASSES[entry["$class"]]
        return kind(**{f.name: entry[f.name] for f in fields(kind) if f.name in entry})
    return entry
