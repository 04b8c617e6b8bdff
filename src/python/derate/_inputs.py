"""Turns dictionaries and arrays into the text and the files that the library reads."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from . import _native
from ._accesses import Accesses, TraceWriter
from ._errors import refusal

StrPath = str | PathLike[str]

# The format of a dictionary that names none. It stays 1 in every release.
_FORMAT = 1
_MAX_DEPTH = 32


class TraceFolder:
    """Temporary traces, which last while any study or result refers to this."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._count = 0

    def add(self, accesses: Accesses | Iterable[Accesses]) -> Path:
        """Writes a trace, and returns its path."""
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="derate-"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        self._count += 1
        path = self._folder / f"accesses-{self._count}"
        parts = 0
        with TraceWriter(path) as trace:
            for part in [accesses] if isinstance(accesses, Accesses) else accesses:
                trace.write(part)
                parts += 1
        if parts == 0:
            # Its mode would look as if it used no memory.
            raise refusal(
                "a trace yields no `Accesses`", "an iterator serves only once; give a list"
            )
        return path


def _remove(folder: Path, owner: int) -> None:
    # A forked process shares the folder with its parent.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


def toml_text(name: str, keys: Mapping[str, Any], traces: TraceFolder) -> str:
    """The file that a platform's or a workload's dictionary stands for."""
    table = {"format": _FORMAT} | _plain(keys, [name], traces)
    return _native.toml_of_json(json.dumps(table))


def _plain(value: Any, place: list[str], traces: TraceFolder) -> Any:
    """A value in the types that TOML has. `place` has the keys that lead to it."""
    where = f"`{'.'.join(place)}`"
    if len(place) > _MAX_DEPTH:
        cause = f"{where} is nested more than {_MAX_DEPTH} deep"
        raise refusal(cause, "check that the dictionary does not hold itself")
    is_trace = len(place) == 4 and place[1::2] == ["modes", "trace"]
    if is_trace and isinstance(value, Accesses | Iterable) and not isinstance(value, str):
        value = traces.add(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()

    if isinstance(value, Mapping):
        entries = [(str(key), it) for key, it in value.items() if it is not None]
        if len(dict(entries)) < len(entries):
            raise refusal(f"two keys of {where} have the same text", "give each key once")
        return {key: _plain(it, [*place, key], traces) for key, it in entries}
    if isinstance(value, list | tuple | range):
        return [_plain(it, [*place, str(index)], traces) for index, it in enumerate(value)]
    if isinstance(value, PathLike):
        return os.fspath(value)
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        # Addresses and sizes may also be text.
        return hex(value)
    if isinstance(value, str | int) or (isinstance(value, float) and abs(value) < float("inf")):
        return value
    fix = "give a finite number, text, a truth value, a list or a dictionary"
    raise refusal(f"{where} is {value!r:.80}", fix)
