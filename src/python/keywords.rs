//! Reads the keyword arguments of a call. A keyword that is `None` is not given.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString};

use crate::study::choices::{Choice, choose};
use crate::units::Quantity;
use crate::{Error, NamedChoice};

/// The keywords of one call, each of which is present.
#[derive(FromPyObject)]
pub(super) struct Keywords<'py>(Bound<'py, PyDict>);

/// Turns one value into an option.
pub(super) trait Reader<'py, T>: Fn(&Bound<'py, PyAny>) -> Result<T, Refusal> {}
impl<'py, T, F: Fn(&Bound<'py, PyAny>) -> Result<T, Refusal>> Reader<'py, T> for F {}

/// Why a value cannot be read, before the name of its keyword is added.
pub(super) enum Refusal {
    Python(PyErr),
    Value(Error),
}

impl From<PyErr> for Refusal {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Value(error)
    }
}

impl<'py> Keywords<'py> {
    /// The keyword `name`, if it is given.
    pub(super) fn get<T>(&self, name: &str, read: impl Reader<'py, T>) -> PyResult<Option<T>> {
        let (py, value) = (self.0.py(), self.0.as_any().get_item(name)?);
        let value = (!value.is_none()).then(|| read(&value)).transpose();
        value.map_err(|refusal| match refusal {
            Refusal::Python(error) if error.is_instance_of::<PyTypeError>(py) => {
                PyTypeError::new_err(format!("`{name}`: {}", error.value(py)))
            }
            Refusal::Python(error) => Error::new(format!("`{name}`: {}", error.value(py))).into(),
            Refusal::Value(error) => error.during(format!("`{name}`")).into(),
        })
    }

    /// The same, or else the type's default.
    pub(super) fn or_default<T: Default>(
        &self,
        name: &str,
        read: impl Reader<'py, T>,
    ) -> PyResult<T> {
        self.get(name, read).map(Option::unwrap_or_default)
    }

    pub(super) fn flag(&self, name: &str) -> PyResult<bool> {
        self.or_default(name, plain)
    }

    /// A keyword that takes several values, or a single one.
    pub(super) fn list<T>(&self, name: &str, read: impl Reader<'py, T>) -> PyResult<Vec<T>> {
        self.or_default(name, |values| each(values, &read))
    }
}

fn each<'py, T>(values: &Bound<'py, PyAny>, read: impl Reader<'py, T>) -> Result<Vec<T>, Refusal> {
    match values.try_iter() {
        Ok(all) if !values.is_instance_of::<PyString>() => all.map(|it| read(&it?)).collect(),
        _ => Ok(vec![read(values)?]),
    }
}

/// A number, a text, a path or a truth value, as it is.
pub(super) fn plain<'py, T: FromPyObjectOwned<'py>>(
    value: &Bound<'py, PyAny>,
) -> Result<T, Refusal> {
    value.extract().map_err(|error: T::Error| Refusal::Python(error.into()))
}

/// A value that `parse` reads from its text, so that `2.5` is the same as `"2.5"`.
pub(super) fn parsed<'py, T>(parse: impl Fn(&str) -> Result<T, String>) -> impl Reader<'py, T> {
    move |value| Ok(parse(&value.str()?.to_cow()?).map_err(Error::new)?)
}

/// A quantity as a file gives it, such as `"2 ms"`.
pub(super) fn quantity<Q: Quantity>(value: &Bound<'_, PyAny>) -> Result<Q, Refusal> {
    parsed(Q::parse)(value)
}

/// One of several words.
pub(super) fn choice<'py, T: Copy>(among: &'static [Choice<T>]) -> impl Reader<'py, T> {
    move |value| Ok(choose(among, &plain::<String>(value)?)?)
}

/// The entries of a dictionary whose keys are names.
pub(super) fn entries<'py>(
    value: &Bound<'py, PyAny>,
) -> Result<Vec<(String, Bound<'py, PyAny>)>, Refusal> {
    plain(value.cast::<PyMapping>().map_err(PyErr::from)?.items()?.as_any())
}

/// A dictionary that gives each name one choice or several.
pub(super) fn named_choices(value: &Bound<'_, PyAny>) -> Result<Vec<NamedChoice>, Refusal> {
    let mut all = Vec::new();
    for (name, choices) in entries(value)? {
        let choices = each(&choices, parsed(|text| Ok(text.to_owned())))?;
        all.extend(choices.iter().map(|choice| NamedChoice::new(&name, choice)));
    }
    Ok(all)
}
