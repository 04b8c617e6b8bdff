"""Reports from work that is under way."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Literal, NamedTuple

ProgressKind = Literal["stage", "count", "note", "done"]

# The seconds between two reports of a count: on a line that is rewritten, and in a log.
_LINE_INTERVAL = 1.0
_LOG_INTERVAL = 30.0


class Progress(NamedTuple):
    """One report.

    Attributes:
        kind: `stage` as one begins, `count` as it advances, `done` as it ends, or `note` for a line
            that the user should read, such as the cause of a long run.
        text: The stage's name, the things that are counted, or the note.
        done: How many of those things are done.
        total: How many there are, if that is known. It may change as the work goes on.
    """

    kind: ProgressKind
    text: str
    done: int
    total: int | None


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
            return
        is_live = sys.stderr.isatty() or "ipykernel" in sys.modules
        made = count.done - self.first.done
        if made == 0 or now - self.shown < (_LINE_INTERVAL if is_live else _LOG_INTERVAL):
            return
        self.shown, text = now, f"{count.done:,} {count.text} so far"
        if count.total is not None:
            left = round((now - self.started) * max(count.total - count.done, 0) / made)
            text = f"{count.done:,} of {count.total:,} {count.text}, {timedelta(seconds=left)} left"
        if is_live:
            self.show(text)
        else:
            print(text, file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        if text or self.width:
            print(f"\r{text:{self.width}}\r", end="", file=sys.stderr, flush=True)
        self.width = len(text)


_LINE = _CountLine()


def show_progress(progress: Progress) -> None:
    """Prints notes to standard error, and for long work how much of it is left."""
    if sys.stderr is None:
        return
    if progress.kind != "count":
        _LINE.show("")
        _LINE.first = None
        if progress.kind == "note":
            print(progress.text, file=sys.stderr, flush=True)
    else:
        _LINE.update(progress)
