"""Reports from work that is under way."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Literal, NamedTuple

ProgressKind = Literal["stage", "count", "note", "done"]

# Counts are shown once they have gone on for this many seconds, and then this often.
_DELAY = 1.0


class Progress(NamedTuple):
    """One report.

    Attributes:
        kind: `stage` as one begins, `count` as it advances, `done` as it ends, or `note` for a line
            that the user should read, such as the cause of a long run.
        text: The stage's name, the things that are counted, or the note.
        done: How many of those things are done.
        total: How many there are. A campaign that runs to a margin raises this as it goes.
    """

    kind: ProgressKind
    text: str
    done: int
    total: int


ProgressCallback = Callable[[Progress], object]


class _CountLine(threading.local):
    """The line on standard error that shows a thread's count."""

    first: Progress | None = None
    started = 0.0
    shown = 0.0
    width = 0

    def update(self, count: Progress) -> None:
        now = time.monotonic()
        if self.first is None or self.first.text != count.text or count.done < self.first.done:
            self.first, self.started, self.shown = count, now, now
        elif now - self.shown >= _DELAY and count.done > self.first.done:
            pace = (now - self.started) / (count.done - self.first.done)
            left = timedelta(seconds=round(pace * max(count.total - count.done, 0)))
            self.shown = now
            self.show(f"{count.done} of {count.total} {count.text}, {left} left")

    def show(self, text: str) -> None:
        if text or self.width:
            print(f"\r{text:{self.width}}\r", end="", file=sys.stderr, flush=True)
        self.width = len(text)


_LINE = _CountLine()


def show_progress(progress: Progress) -> None:
    """Prints notes to standard error. In a terminal or a notebook, it also shows the time left."""
    if sys.stderr is None:
        return
    if progress.kind != "count":
        _LINE.show("")
        _LINE.first = None
        if progress.kind == "note":
            print(progress.text, file=sys.stderr, flush=True)
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        _LINE.update(progress)
