"""How the records of the jobs in jobs/ are read and written: mrjob's protocol for them."""

import contextlib
import json
from typing import Any

from mrqpso.errors import InputError
from mrqpso.mapreduce.records import from_json, to_json
from mrqpso.methods.work import SUMMARY, record_key

RESULT = "result"


class RecordProtocol:
    """A record is a key, a tab and JSON. The result is JSON alone, as `mrqpso run --json` prints it."""

    def read(self, line: bytes) -> tuple[int | str, Any]:
        with contextlib.suppress(ValueError, LookupError, TypeError):
            if line.startswith(b"{") or not line.strip():
                return RESULT, json.loads(line.strip() or b"null")
            key, text = line.split(b"\t")
            if isinstance(record := from_json(text), dict):
                return SUMMARY if key == SUMMARY.encode() else int(key), record
        raise InputError(f"this line is not a record, such as --plan prints: {line!r:.80}")

    def write(self, key: int | str, record: Any) -> bytes:
        if key == RESULT:
            return json.dumps(record, allow_nan=False).encode()
        return b"%s\t%s" % ((record_key(key) if isinstance(key, int) else key).encode(), to_json(record))
