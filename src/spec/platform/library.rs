//! Libraries of C++ models, and the keys by which a table chooses a model from them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::MAX_PARTS;
use crate::bridge::ip::{Kind, Library, ModelLink, ModelRequest, ModelSpec};
use crate::error::Result;
use crate::spec::document::TomlKey;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a library's table, such as { path = \"libip.so\" }")]
pub(super) struct LibraryFile {
    /// A shared library, relative to this file.
    path: PathBuf,
    /// True if it is an executable, of which each instance gets a process, as SystemC needs.
    #[serde(default)]
    program: bool,
}

/// Numbers, strings and flags by name, for a model's constructor.
#[derive(Default, Deserialize, JsonSchema)]
pub(in crate::spec) struct Parameters(
    #[schemars(with = "IndexMap<String, serde_json::Value>")] toml::Table,
);

impl Parameters {
    pub(in crate::spec) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Clone, Default)]
pub(crate) struct Libraries(IndexMap<String, Arc<Library>>);

impl Libraries {
    pub(super) fn open(
        at: &TomlKey<'_>,
        files: &IndexMap<String, LibraryFile>,
        platform: &Path,
    ) -> Result<Self> {
        let folder = platform.parent().unwrap_or(Path::new(""));
        let libraries = at.each(files, MAX_PARTS, |at, file| {
            let library = Library::open(&folder.join(&file.path), file.program);
            library.map(Arc::new).map_err(|error| at.key("path").blame(error))
        });
        libraries.map(Self)
    }

    /// The model of this `kind` that the table `at` names by its `title`.
    pub(in crate::spec) fn recipe(
        &self,
        at: &TomlKey<'_>,
        (title, kind): (&str, Kind),
        parameters: &Parameters,
        links: Vec<ModelLink>,
    ) -> Result<Arc<ModelSpec>> {
        let named = at.key("model");
        let (library, model) = title.rsplit_once('.').ok_or_else(|| {
            named.error("this names no library").fix("write `model = \"LIBRARY.MODEL\"`")
        })?;
        let library = self.0[named.find("library", library, &self.0)?].clone();
        let found = library.models[named.find("model", model, &library.models)?];
        if found != kind {
            let (found, kind) = (class(found), class(kind));
            let error = named.error(format!("`{title}` is a {found}, and this needs a {kind}"));
            return Err(error.fix("name another model"));
        }
        let (title, model, parameters) = (title.to_owned(), model.to_owned(), parameters.0.clone());
        ModelRequest { library, title, model, parameters, links, blame: at.blamer() }.check()
    }
}

/// For a ledger: what the library of a task or device holds.
pub(in crate::spec) fn fact(name: &str, recipe: &ModelSpec) -> (String, String) {
    (format!("the library of {name}"), recipe.order.library.hash.clone())
}

fn class(kind: Kind) -> &'static str {
    match kind {
        Kind::Device => "Device",
        Kind::Task => "Task",
        Kind::Codec => "Codec",
        _ => "model of a later release",
    }
}
