"""A study, with a method for each question."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypeVar

from . import _native
from ._accesses import Accesses
from ._arrays import Capture
from ._errors import ResultWarning
from ._inputs import StrPath, TraceFolder, toml_text
from ._progress import Progress, ProgressCallback, show_progress
from ._results import (
    Analysis,
    Characterization,
    Estimation,
    Exploration,
    Injection,
    Replay,
    Report,
    SparesComparison,
    TimingAnalysis,
)

Names = str | Collection[str]
Comparand = Literal["status", "stdout", "objects"]
Faults = Literal["strikes", "transient", "flips", "stuck-at", "permanent", "intermittent"]
Search = Literal["cheapest", "retries", "checkpoints", "order", "front", "none"]
ReportKind = TypeVar("ReportKind", bound=Report)


class Study:
    """A checked platform and workload, ready for questions. Make one with `load`.

    Keywords have the names and the meanings of the program's flags, which `derate COMMAND --help`
    explains. A quantity is text with its unit, such as `"2 ms"`. A flag that can be repeated takes
    a list, or a single value. `mode` and `seed` override those of `load` for one question.

    A study never changes, and threads may share it.
    """

    def __init__(self, study: _native.Study, effort: dict[str, Any], traces: TraceFolder) -> None:
        self._study = study
        self._effort = effort
        self._traces = traces

    @staticmethod
    def load(
        platform: StrPath | Mapping[str, Any] | None = None,
        workload: StrPath | Mapping[str, Any] | None = None,
        *,
        mode: str | None = None,
        mission_time: str | None = None,
        warmup: str | None = None,
        ser: str | None = None,
        skip_includes: bool = False,
        elf: StrPath | None = None,
        output: Names | None = None,
        duration: str | None = None,
        max_instructions: int | None = None,
        files: StrPath | None = None,
        detected: Names | None = None,
        watchdog: str | None = None,
        kick: str | None = None,
        trace: StrPath | Accesses | Iterable[Accesses] | None = None,
        signals: Names | None = None,
        decoupled: bool = False,
        clock: str | None = None,
        no_audit: bool = False,
        ledger: StrPath | Iterable[StrPath] | None = None,
        command: Sequence[StrPath] | None = None,
        systemc: StrPath | None = None,
        verify: bool = False,
        verify_ignore: Names | None = None,
        seed: int | None = None,
        work_limit: int | None = None,
        threads: int | None = None,
        progress: ProgressCallback | None = show_progress,
    ) -> Study:
        """Reads and checks the inputs.

        Args:
            platform: A file, or a dictionary with the keys of one. Paths in a dictionary are
                relative to the working directory, and a key whose value is `None` is left out.
            workload: The same. In a dictionary, a mode's `trace` may be `Accesses`.
            skip_includes: Leaves the workload's `include` files unread, to measure them anew.
            trace: A file, or `Accesses`, or anything that yields `Accesses` in order.
            command: Another simulator to attach to, and its arguments. What it prints goes to the
                process's standard error.
            progress: Is called with each `Progress` of every question, on the thread that asks.
                An exception in it cancels the work.
        """
        given, traces = dict(locals()), TraceFolder()
        for name in ("platform", "workload"):
            given[f"{name}_text"] = None
            if isinstance(given[name], Mapping):
                given[name], given[f"{name}_text"] = None, toml_text(name, given[name], traces)
        if trace is not None and not isinstance(trace, str | PathLike):
            given["trace"] = traces.add(trace)
        report = progress and (lambda *fields: progress(Progress(*fields)))
        effort = {"threads": threads, "progress": report}
        return Study(_native.Study.open(given | effort), effort, traces)

    def with_protection(self, place: str, scheme: str) -> Study:
        """A copy in which a memory, or a range named `memory.range`, has another scheme."""
        return Study(self._study.with_protection(place, scheme), self._effort, self._traces)

    def _report(self, kind: type[ReportKind], answer: _native.Answer) -> ReportKind:
        for line in answer.warning_lines():
            warnings.warn(line.removeprefix("warning: "), ResultWarning, stacklevel=3)
        return kind(answer, self._traces)

    def analyze(
        self,
        *,
        max_fit: float | str | None = None,
        trace_out: StrPath | None = None,
        ledger_out: StrPath | None = None,
        fmeda: StrPath | None = None,
        with_map: bool = True,
        mode: str | None = None,
        seed: int | None = None,
    ) -> Analysis:
        """Gives lifetimes, FIT and derating for each mode and for the mission.

        `with_map` records the map of lifetimes for the page and for `Analysis.map`. If an attached
        program fails, that is an `Error`.
        """
        answer = self._study.analyze(locals() | self._effort)
        answer.check_program()
        return self._report(Analysis, answer)

    def explore(
        self,
        *,
        schemes: Names | None = None,
        by: Literal["range", "object", "auto"] = "range",
        granularity: int | str | None = None,
        pin: Mapping[str, str] | None = None,
        forbid: Mapping[str, Names] | None = None,
        write_policies: bool = False,
        cost: Literal["bits", "area", "energy", "latency"] = "bits",
        goal: str | None = None,
        worst_mode: bool = False,
        target_fit: float | str | None = None,
        max_cost: float | str | None = None,
        confirm: bool = False,
        place: bool = False,
        sweep: bool = False,
        word_bits: int | Iterable[int] | None = None,
        interleave: int | Iterable[int] | None = None,
        scrub: Names | None = None,
        config: Mapping[str, StrPath] | None = None,
        fmeda: StrPath | None = None,
        with_map: bool = True,
        mode: str | None = None,
        seed: int | None = None,
    ) -> Exploration:
        """Finds the cheapest protection for each FIT, from one simulation.

        The result is a Pareto front, unless `place`, `sweep` or `config` asks for something else.
        """
        found = self._report(Exploration, self._study.explore(locals() | self._effort))
        chosen = _native.Study.chosen_by(found._answer)
        found.chosen = None if chosen is None else Study(chosen, self._effort, self._traces)
        return found

    def characterize(
        self,
        *,
        task: Names | None = None,
        horizon: str | None = None,
        runs: int | None = None,
        judge: Comparand | Collection[Comparand] = ("status", "stdout", "objects"),
        run_timeout: str | None = None,
        from_reset: bool = False,
        mode: str | None = None,
        seed: int | None = None,
    ) -> Characterization:
        """Measures how often each task fails or passes an error on.

        Load the study with `skip_includes=True` if its workload includes the file to be measured.
        """
        return self._report(Characterization, self._study.characterize(locals() | self._effort))

    def inject(
        self,
        *,
        faults: Faults = "strikes",
        only: Literal["registers", "memory"] | None = None,
        burst: str | None = None,
        burst_period: str | None = None,
        horizon: str | None = None,
        object: Names | None = None,
        memory: Names | None = None,
        task: Names | None = None,
        from_: str | None = None,
        until: str | None = None,
        margin: float | str | None = None,
        confidence: float | str | None = None,
        runs: int | None = None,
        exhaustive: bool = False,
        max_fit: float | str | None = None,
        beam: Mapping[str, tuple[int, float]] | None = None,
        judge: Comparand | Collection[Comparand] = ("status", "stdout", "objects"),
        run_timeout: str | None = None,
        from_reset: bool = False,
        log: StrPath | None = None,
        with_probabilities: bool = False,
        with_map: bool = True,
        mode: str | None = None,
        seed: int | None = None,
    ) -> Injection:
        """Injects faults into the whole system, and sets the measured FIT beside the predicted.

        `beam` gives each tested mode its events and its neutrons per cm². C++ models run in this
        process, so one that crashes on wrong data ends it. Use the program for those.
        """
        given = locals() | self._effort
        found = self._report(Injection, self._study.inject(given | {"replay": None}))
        found._replay = lambda run: Replay(self._study.inject(given | {"replay": run}))
        return found

    def estimate(
        self,
        *,
        faults: Faults = "transient",
        burst: str | None = None,
        burst_period: str | None = None,
        seen: Literal["any", "crash", "sdc"] = "any",
        runs: int | None = None,
        others: Iterable[Study] = (),
        weights: Iterable[float] | None = None,
        mode: str | None = None,
        seed: int | None = None,
    ) -> Estimation:
        """Estimates how often faults break firmware, from one run and a few injections.

        With `others`, such as the same program with other inputs, it gives the mean over this study
        and those. `weights` then has one number for each, and they need not sum to 1.
        """
        given = locals() | self._effort
        studies = [each._study for each in (self, *others)]
        shares = [1.0] * len(studies) if weights is None else list(weights)
        return self._report(Estimation, _native.Study.estimate(studies, shares, given))

    def timing(
        self,
        *,
        options: str | None = None,
        rule: Literal["per-job", "hourly"] = "per-job",
        search: Search | Iterable[Search] | None = None,
        cost: Literal["energy", "time", "area"] | None = None,
        search_limit: int | None = None,
        mode: str | None = None,
        seed: int | None = None,
    ) -> TimingAnalysis:
        """Tells whether every task meets its deadline and its budget, and what to change if not."""
        return self._report(TimingAnalysis, self._study.timing(locals() | self._effort))

    def spares(
        self,
        *,
        max_area: str | None = None,
        reward: Literal["latency", "throughput"] | None = None,
        deadline: str | None = None,
        with_schedules: bool = False,
        mode: str | None = None,
        seed: int | None = None,
    ) -> SparesComparison:
        """Tells which spare units are worth their area, as units wear out."""
        return self._report(SparesComparison, self._study.spares(locals() | self._effort))

    def capture(self, object: str, duration: str, *, mode: str | None = None) -> Capture:
        """Runs a mode from reset, and collects each value of an object, such as a radio's audio."""
        values, size, period = self._study.capture(locals() | self._effort | {"seed": None})
        return Capture(values.reshape(-1, size), period)
