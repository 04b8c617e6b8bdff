"""The result of each question. Rates are in FIT, and shares run from 0 to 1."""

import difflib
import html
import json
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _native
from ._arrays import Grid, LifetimeMap, grid_of
from ._errors import refusal
from ._inputs import StrPath, TraceFolder
from ._tables import Row, tables_of

if TYPE_CHECKING:
    from ._study import Study

_FRAME_STYLE = "width: 100%; height: 720px; border: 0; background: white; resize: vertical"


class FitEstimate(NamedTuple):
    """A rate in FIT, with its confidence interval. An exact rate has both ends at its value.

    `high` covers sampling alone, so judge a budget by a bound and not by this.
    """

    value: float
    low: float
    high: float


class Report:
    """What all results have in common. `print` gives the text that the program prints."""

    def __init__(self, answer: _native.Answer, traces: TraceFolder | None = None) -> None:
        self._answer = answer
        # A page gives the SHA-256 of each trace, so they must last as long as the result.
        self._traces = traces

    def to_json(self) -> str:
        """Every figure, as the program's `--json` gives them."""
        return self._answer.to_json()

    def to_dict(self) -> dict[str, Any]:
        """The same as a dictionary."""
        result: dict[str, Any] = json.loads(self.to_json())
        return result

    def summary(self, *, details: bool = False) -> str:
        """The text that the program prints. With `details`, it has every table in full."""
        return self._answer.summary(details)

    @property
    def warnings(self) -> list[str]:
        """Signs that a figure may be too low. Show them to whoever sees the figures."""
        return self._answer.warnings()

    @property
    def met(self) -> bool | None:
        """Whether every budget and deadline is met; `None` if there is none to meet."""
        return self._answer.met()

    @property
    def shortfalls(self) -> list[str]:
        """A sentence for each requirement that is not met."""
        return self._answer.shortfalls()

    @property
    def table_names(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._tables)

    def table(self, name: str) -> list[Row]:
        """A list of the JSON as rows, which `pandas.DataFrame` takes as they are.

        `name` has the keys that lead to the list, such as `modes` or `modes.objects`, and
        `mission.` may be left out. A field within a field becomes a column such as `fit.sdc`. The
        rows of a list within a list say whose they are: `modes.objects` has a column `modes`.
        """
        for key in (name, f"mission.{name}"):
            if key in self._tables:
                return [dict(row) for row in self._tables[key]]
        near = difflib.get_close_matches(name, self._tables) or list(self._tables)
        raise refusal(f"this result has no table `{name}`", f"choose from {', '.join(near)}")

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.to_dict()

    @cached_property
    def _tables(self) -> dict[str, list[Row]]:
        return tables_of(self._fields)

    def _fit_estimate(self) -> FitEstimate:
        fields = self._answer.fit_estimate()
        assert fields is not None, "only an estimate by the network alone has no interval"
        return FitEstimate(*fields)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return "\n".join([self.summary().rstrip(), *self._answer.warning_lines()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class _PagedReport(Report):
    """A result that also has a page, which a notebook shows."""

    def to_html(self) -> str:
        """The report as one HTML page."""
        return self._answer.to_html()

    def _repr_html_(self) -> str:
        # In a frame, the page's styles and its script cannot reach the notebook.
        page = html.escape(self.to_html())
        return f'<iframe srcdoc="{page}" sandbox="allow-scripts" style="{_FRAME_STYLE}"></iframe>'


class Analysis(_PagedReport):
    """The result of `Study.analyze`."""

    @property
    def fit(self) -> float:
        """The mission's rate of failures, silent data corruption and detected errors together."""
        return self.fit_estimate.value

    @property
    def fit_estimate(self) -> FitEstimate:
        """That rate with its 95 % interval."""
        return self._fit_estimate()

    @property
    def bound(self) -> float:
        """That rate, and everything that the runs leave in doubt. Judge a budget by this."""
        return float(self._fields["mission"]["bound"])

    @property
    def derating(self) -> float:
        """The share of all upsets that does harm."""
        return float(self._fields["mission"]["derating"])

    def map(self, mode: str | None = None) -> LifetimeMap:
        """The lifetimes of a mode's bytes over time. `mode` may be left out if there is one."""
        names = [each["name"] for each in self._fields["modes"]]
        name = names[0] if mode is None and len(names) == 1 else mode
        if name not in names:
            cause = "there are several modes" if mode is None else f"there is no mode `{mode}`"
            raise refusal(cause, f"choose from {', '.join(names)}")
        fields = self._answer.map(str(name))
        if fields is None:
            raise refusal("no map was recorded", "analyse again with `with_map=True`")
        shape = (len(fields["address"]), len(fields["seconds"]) - 1)
        shares = {key: fields[key].reshape(shape) for key in ("live", "dead", "open", "unused")}
        return LifetimeMap(**(fields | shares))


class Exploration(_PagedReport):
    """The result of `Study.explore`. Its table is `front`, `sweep` or `placement`.

    Attributes:
        chosen: The study with the design that a target or a largest cost has chosen, or with the
            new placement. A placement has one only if every mode is a task graph.
    """

    chosen: "Study | None"

    def grid(self, figure: str = "bound") -> Grid:
        """A column of a sweep's table as an array, such as `bound`, `fit`, `sdc` or `cost`."""
        if "sweep" not in self._tables:
            raise refusal("only a sweep has a grid", "explore with `sweep=True` or `config`")
        return grid_of(self._tables["sweep"], figure)

    def save_design(
        self,
        *,
        platform_out: StrPath | None = None,
        workload_out: StrPath | None = None,
        linker_out: StrPath | None = None,
    ) -> None:
        """Writes the chosen design's platform file, its workload file or its linker script."""
        self._answer.save_design(platform_out, workload_out, linker_out)


class Characterization(Report):
    """The result of `Study.characterize`. Its `summary()` is a file for a workload to include."""


class Replay(Report):
    """One run of a campaign: its fault, and how the error spread."""


class Injection(_PagedReport):
    """The result of `Study.inject`."""

    _replay: Callable[[int], Replay]

    def replay(self, run: int) -> Replay:
        """Makes one run again. `to_dict()["examples"]` has the number of one for each outcome."""
        return self._replay(run)

    @property
    def measured(self) -> FitEstimate:
        """The mission's measured rate of failures, silent data corruption and detected errors."""
        return self._fit_estimate()

    @property
    def probabilities(self) -> str | None:
        """A file for a workload to include, if `with_probabilities` was set."""
        return self._answer.probabilities()


class Estimation(Report):
    """The result of `Study.estimate`."""

    @property
    def fit(self) -> float:
        """The rate of failures, silent data corruption and detected errors together."""
        return float(self._fields["fit"])

    @property
    def fit_estimate(self) -> FitEstimate | None:
        """That rate with its 95 % interval. The network alone, with `runs=0`, has none."""
        fields = self._answer.fit_estimate()
        return None if fields is None else FitEstimate(*fields)

    @property
    def probabilities(self) -> str | None:
        """A file for a workload to include. Only transient faults in one program alone give one."""
        return self._answer.probabilities()


class TimingAnalysis(_PagedReport):
    """The result of `Study.timing`."""

    @property
    def fit_estimate(self) -> FitEstimate:
        """The application's failure rate over the mission, with its interval."""
        return self._fit_estimate()

    @property
    def bound(self) -> float:
        """The upper bound of that rate, by which its budget is judged."""
        return float(self._fields["application"]["bound"])


class SparesComparison(_PagedReport):
    """The result of `Study.spares`. Its table is `designs`."""

    @property
    def best(self) -> str:
        """The name of the design with the highest figure of merit."""
        return str(self._fields["best"])


class Difference(Report):
    """The result of `diff`."""

    @property
    def change(self) -> FitEstimate:
        """The later rate less the earlier one."""
        return self._fit_estimate()


def diff(
    before: Analysis | StrPath, after: Analysis | StrPath, *, mode: str | None = None
) -> Difference:
    """What has moved the failure rate between two analyses, or the files of their JSON."""
    with tempfile.TemporaryDirectory(prefix="derate-") as folder:

        def file(name: str, result: Analysis | StrPath) -> StrPath:
            if not isinstance(result, Analysis):
                return result
            Path(folder, name).write_text(result.to_json(), encoding="utf-8")
            return Path(folder, name)

        return Difference(_native.diff(file("before", before), file("after", after), mode))
