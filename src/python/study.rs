//! A study as Python holds it, with a method for each question.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::keywords::{Keywords, plain, quantity};
use super::results::{Answer, AnswerKind};
use super::{questions, worker};
use crate::{Error, Result, Study};

/// A study that never changes. Each question works on a copy, so Python's threads may share it.
#[pyclass(frozen, name = "Study", module = "derate._native")]
pub(super) struct NativeStudy(pub(super) Arc<Study>);

/// The keywords that every question has, and that change only its own copy of a study.
struct Overrides {
    mode: Option<String>,
    seed: Option<u64>,
}

impl Overrides {
    fn read(given: &Keywords<'_>) -> PyResult<Self> {
        Ok(Self { mode: given.get("mode", plain)?, seed: given.get("seed", plain)? })
    }

    fn apply(&self, mut study: Study) -> Result<Study> {
        self.mode.iter().try_for_each(|mode| study.select_mode(mode))?;
        self.seed.iter().for_each(|&seed| study.set_seed(seed));
        Ok(study)
    }
}

impl NativeStudy {
    fn ask<T: Send + 'static>(
        &self,
        py: Python<'_>,
        given: &Keywords<'_>,
        question: impl FnOnce(&Study) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (study, overrides) = (self.0.clone(), Overrides::read(given)?);
        worker::run(py, given, move |link| question(&overrides.apply(link.copy_of(&study)?)?))
    }
}

#[pymethods]
impl NativeStudy {
    #[staticmethod]
    fn open(py: Python<'_>, given: Keywords<'_>) -> PyResult<Self> {
        let (inputs, overrides) = (questions::inputs(&given)?, Overrides::read(&given)?);
        let work_limit = given.get("work_limit", plain)?;
        let mut study = worker::run(py, &given, move |_| overrides.apply(Study::open(&inputs)?))?;
        work_limit.into_iter().for_each(|steps| study.set_work_limit(steps));
        Ok(Self(study.into()))
    }

    /// The design that an exploration has chosen.
    #[staticmethod]
    fn chosen_by(answer: &Answer) -> PyResult<Option<Self>> {
        let chosen = answer.exploration()?.chosen().map(Study::try_clone).transpose()?;
        Ok(chosen.map(|study| Self(study.into())))
    }

    fn with_protection(&self, py: Python<'_>, place: &str, scheme: &str) -> PyResult<Self> {
        Ok(Self(py.detach(|| self.0.with_protection(place, scheme))?.into()))
    }

    fn analyze(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let options = questions::analyze(&given)?;
        self.ask(py, &given, move |it| it.analyze_with(&options).map(AnswerKind::Analysis))
            .map(Answer)
    }

    fn explore(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let options = questions::explore(&given)?;
        self.ask(py, &given, move |it| it.explore(&options).map(AnswerKind::Exploration))
            .map(Answer)
    }

    fn characterize(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let options = questions::characterize(&given)?;
        self.ask(py, &given, move |it| it.characterize(&options).map(AnswerKind::Characterization))
            .map(Answer)
    }

    fn inject(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let (options, replay) = (questions::inject(&given)?, given.get("replay", plain)?);
        let question = move |study: &Study| match replay {
            Some(run) => study.replay(&options, run).map(AnswerKind::Replay),
            None => study.inject(&options).map(AnswerKind::Injection),
        };
        self.ask(py, &given, question).map(Answer)
    }

    /// The mean over studies, each with its weight.
    #[staticmethod]
    fn estimate(
        py: Python<'_>,
        studies: Vec<PyRef<'_, Self>>,
        weights: Vec<f64>,
        given: Keywords<'_>,
    ) -> PyResult<Answer> {
        let (options, overrides) = (questions::estimate(&given)?, Overrides::read(&given)?);
        if studies.len() != weights.len() {
            let error = Error::new("these weights do not fit the studies");
            return Err(error.fix("give one for each").option("weights").into());
        }
        let studies = Vec::from_iter(studies.iter().map(|study| study.0.clone()));
        let found = worker::run(py, &given, move |link| {
            let copies = studies.iter().map(|study| overrides.apply(link.copy_of(study)?));
            let copies = copies.collect::<Result<Vec<_>>>()?;
            Study::estimate_mean(&Vec::from_iter(copies.iter().zip(weights)), &options)
        });
        found.map(AnswerKind::Estimation).map(Answer)
    }

    fn timing(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let options = questions::timing(&given)?;
        self.ask(py, &given, move |it| it.timing(&options).map(AnswerKind::Timing)).map(Answer)
    }

    fn spares(&self, py: Python<'_>, given: Keywords<'_>) -> PyResult<Answer> {
        let options = questions::spares(&given)?;
        self.ask(py, &given, move |it| it.spares(&options).map(AnswerKind::Spares)).map(Answer)
    }

    /// The bytes of all values, the size of one, and the seconds from one to the next.
    fn capture<'py>(
        &self,
        py: Python<'py>,
        given: Keywords<'_>,
    ) -> PyResult<(Bound<'py, PyArray1<u8>>, u64, f64)> {
        let object: String = given.or_default("object", plain)?;
        let duration = given.or_default("duration", quantity)?;
        let found = self.ask(py, &given, move |study| study.capture(&object, duration))?;
        Ok((found.bytes.into_pyarray(py), found.size, found.period.as_seconds()))
    }
}
