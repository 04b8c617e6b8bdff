//! A result as Python holds it. The classes in `_results.py` show each kind's own methods.

use std::path::PathBuf;

use numpy::IntoPyArray;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{
    Analysis, Characterization, Difference, Estimation, Exploration, FitEstimate, Injection,
    Replay, Report, SparesComparison, TimingAnalysis, Verdict,
};

/// The result of any question.
#[pyclass(frozen, module = "derate._native")]
pub(super) struct Answer(pub(super) AnswerKind);

#[expect(clippy::large_enum_variant, reason = "Python keeps each on its heap")]
pub(super) enum AnswerKind {
    Analysis(Analysis),
    Exploration(Exploration),
    Characterization(Characterization),
    Injection(Injection),
    Replay(Replay),
    Estimation(Estimation),
    Timing(TimingAnalysis),
    Spares(SparesComparison),
    Difference(Difference),
}

/// The fields of `derate.FitEstimate`: value, low and high.
type EstimateFields = (f64, f64, f64);

fn fields(FitEstimate { value, low, high }: FitEstimate) -> EstimateFields {
    (value.0, low.0, high.0)
}

fn other_kind<T>() -> PyResult<T> {
    Err(PyTypeError::new_err("this kind of result has no such method"))
}

impl Answer {
    fn report(&self) -> &dyn Report {
        match &self.0 {
            AnswerKind::Analysis(it) => it,
            AnswerKind::Exploration(it) => it,
            AnswerKind::Characterization(it) => it,
            AnswerKind::Injection(it) => it,
            AnswerKind::Replay(it) => it,
            AnswerKind::Estimation(it) => it,
            AnswerKind::Timing(it) => it,
            AnswerKind::Spares(it) => it,
            AnswerKind::Difference(it) => it,
        }
    }

    fn analysis(&self) -> PyResult<&Analysis> {
        if let AnswerKind::Analysis(it) = &self.0 { Ok(it) } else { other_kind() }
    }

    pub(super) fn exploration(&self) -> PyResult<&Exploration> {
        if let AnswerKind::Exploration(it) = &self.0 { Ok(it) } else { other_kind() }
    }
}

#[pymethods]
impl Answer {
    fn to_json(&self, py: Python<'_>) -> String {
        py.detach(|| self.report().to_json())
    }

    fn summary(&self, py: Python<'_>, details: bool) -> String {
        py.detach(|| self.report().summary(details))
    }

    fn warnings(&self) -> Vec<String> {
        self.report().warnings()
    }

    fn warning_lines(&self) -> Vec<String> {
        self.report().warning_lines(false)
    }

    fn met(&self) -> Option<bool> {
        self.report().verdict().map(Verdict::is_met)
    }

    fn shortfalls(&self) -> Vec<String> {
        self.report().shortfalls()
    }

    fn to_html(&self, py: Python<'_>) -> PyResult<String> {
        let page = py.detach(|| match &self.0 {
            AnswerKind::Analysis(it) => Some(it.to_html()),
            AnswerKind::Exploration(it) => Some(it.to_html()),
            AnswerKind::Injection(it) => Some(it.to_html()),
            AnswerKind::Timing(it) => Some(it.to_html()),
            AnswerKind::Spares(it) => Some(it.to_html()),
            _ => None,
        });
        page.map_or_else(other_kind, |page| Ok(page?))
    }

    /// The result's main rate. An estimate by the network alone has none with an interval.
    fn fit_estimate(&self) -> PyResult<Option<EstimateFields>> {
        Ok(match &self.0 {
            AnswerKind::Analysis(it) => Some(fields(it.fit_estimate())),
            AnswerKind::Injection(it) => Some(fields(it.measured())),
            AnswerKind::Timing(it) => Some(fields(it.fit())),
            AnswerKind::Difference(it) => Some(fields(it.change())),
            AnswerKind::Estimation(it) => {
                it.interval().map(|ends| (it.fit().0, ends.start().0, ends.end().0))
            }
            _ => return other_kind(),
        })
    }

    fn probabilities(&self) -> PyResult<Option<String>> {
        match &self.0 {
            AnswerKind::Injection(it) => Ok(it.probabilities()),
            AnswerKind::Estimation(it) => Ok(it.has_probabilities().then(|| it.probabilities())),
            _ => other_kind(),
        }
    }

    /// Raises the failure of an attached program, if it has failed.
    fn check_program(&self) -> PyResult<()> {
        self.analysis()?.program_error().map_or(Ok(()), |error| Err(error.clone().into()))
    }

    /// The fields of `derate.LifetimeMap`, each as one row.
    fn map<'py>(&self, py: Python<'py>, mode: &str) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(map) = self.analysis()?.map(mode) else { return Ok(None) };
        let all = PyDict::new(py);
        let addresses = Vec::from_iter(map.addresses.iter().map(|address| address.0));
        let seconds = Vec::from_iter(map.times.iter().map(|time| time.as_seconds()));
        all.set_item("address", addresses.into_pyarray(py))?;
        all.set_item("name", map.names)?;
        let numbers = [
            ("seconds", seconds),
            ("live", map.live),
            ("dead", map.dead),
            ("open", map.open),
            ("unused", map.unused),
        ];
        numbers.into_iter().try_for_each(|(name, it)| all.set_item(name, it.into_pyarray(py)))?;
        Ok(Some(all))
    }

    fn save_design(
        &self,
        platform: Option<PathBuf>,
        workload: Option<PathBuf>,
        linker: Option<PathBuf>,
    ) -> PyResult<()> {
        Ok(self.exploration()?.save_design(&crate::DesignFiles { platform, workload, linker })?)
    }
}

/// Compares two saved analyses.
#[pyfunction]
pub(super) fn diff(
    py: Python<'_>,
    before: PathBuf,
    after: PathBuf,
    mode: Option<&str>,
) -> PyResult<Answer> {
    Ok(Answer(AnswerKind::Difference(py.detach(|| crate::diff(&before, &after, mode))?)))
}
