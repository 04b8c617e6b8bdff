"""How often soft errors in SRAM will really break a product.

Start with a `Study`, which has a method for each command of the `derate` program:

    study = derate.Study.load("soc.toml", "modes.toml")
    analysis = study.analyze()
    print(analysis.fit, analysis.bound)

The manual's page `docs/python.md` has the rest.
"""

from . import _inputs, _native
from ._accesses import Accesses, TraceWriter
from ._arrays import Capture, Grid, LifetimeMap
from ._errors import Error, ResultWarning
from ._progress import Progress, show_progress
from ._results import (
    Analysis,
    Characterization,
    Difference,
    Estimation,
    Exploration,
    FitEstimate,
    Injection,
    Replay,
    Report,
    SparesComparison,
    TimingAnalysis,
    diff,
)
from ._study import Study

__version__: str = _native.VERSION

__all__ = [
    "Accesses",
    "Analysis",
    "Capture",
    "Characterization",
    "Difference",
    "Error",
    "Estimation",
    "Exploration",
    "FitEstimate",
    "Grid",
    "Injection",
    "LifetimeMap",
    "Progress",
    "Replay",
    "Report",
    "ResultWarning",
    "SparesComparison",
    "Study",
    "TimingAnalysis",
    "TraceWriter",
    "diff",
    "show_progress",
    "write_examples",
]


def write_examples(folder: _inputs.StrPath, *, force: bool = False) -> int:
    """Writes the examples into `platforms` and `workloads` there, and returns the number of files.

    Files that exist already are refused, unless `force` is set.
    """
    return _native.write_examples(folder, force)
