//! Users' C++ models as a file names them: the libraries, and what each model is given and needs.
//!
//! All of this is plain data. Only a model's own constructor knows which parameters and objects it
//! needs, so checking a file asks a [`ModelLoader`] to construct each model once.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::code::Code;
use crate::error::{Error, Result};
use crate::spec::{Named, TomlKey};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a library's table, such as { path = \"libip.so\" }")]
pub(super) struct LibraryFile {
    /// A shared library, relative to this file.
    path: PathBuf,
    /// True if the file is an executable. Each instance of a model then gets a process of its own,
    /// as SystemC needs.
    #[serde(default)]
    program: bool,
}

/// Numbers, strings and booleans by name, for a model's constructor.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct Parameters(#[schemars(with = "Named<serde_json::Value>")] pub(super) toml::Table);

/// Runs users' code, for the few things that only it can tell.
pub(crate) trait ModelLoader: Sync {
    /// Opens a library, and lists its models.
    fn open(&self, path: &Path, is_program: bool) -> Result<Library>;

    /// Constructs a model once, and notes what it asks for.
    fn needs(&self, request: &ModelRequest) -> Result<ModelNeeds>;

    /// Reads the code of a model that is a codec.
    fn code(&self, codec: &Arc<ModelSpec>) -> Result<Code>;
}

/// A file of models.
pub(crate) struct Library {
    pub(crate) loader: &'static dyn ModelLoader,
    pub(crate) path: PathBuf,
    pub(crate) is_program: bool,
    /// The file's SHA-256.
    pub(crate) hash: String,
    /// Each model's base class, if this release knows it.
    pub(crate) models: Named<Option<ModelClass>>,
}

/// The class in `derate::ip` that a model derives from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ModelClass {
    Device,
    Task,
    Codec,
}

/// A memory, object or interrupt that a file gives a model in some role.
pub(crate) struct ModelLink {
    /// The table that gives it: `memories`, `objects` or `interrupts`.
    pub(crate) key: &'static str,
    pub(crate) role: String,
    /// Its index among the things of its kind.
    pub(crate) target: usize,
    pub(crate) bytes: u64,
}

/// A model, with all that a file gives it.
pub(crate) struct ModelRequest {
    pub(crate) library: Arc<Library>,
    /// As the file has it: `LIBRARY.MODEL`.
    pub(crate) title: String,
    pub(crate) model: String,
    pub(crate) parameters: toml::Table,
    pub(crate) links: Vec<ModelLink>,
    /// The table that names the model.
    pub(crate) at: TomlKey,
}

/// What a model's constructor has declared.
#[derive(Default, PartialEq)]
pub(crate) struct ModelNeeds {
    /// The links that it has asked for, in the order in which it numbers them. Each is the number
    /// of its request in the C++ interface, and an index into [`ModelRequest::links`].
    pub(crate) uses: Vec<(u32, usize)>,
    /// The objects that a task reads, and those that it writes.
    pub(crate) inputs: Vec<usize>,
    pub(crate) outputs: Vec<usize>,
    /// The names of the interrupts that a device raises.
    pub(crate) interrupts: Vec<String>,
    /// The numbers of jobs after which a task's accesses repeat.
    pub(crate) cycles: Vec<u64>,
    /// A codec's data bits and check bits.
    pub(crate) word: Option<(u32, u64)>,
}

/// A model whose constructor has accepted what the file gives it.
pub(crate) struct ModelSpec {
    pub(crate) request: ModelRequest,
    pub(crate) needs: ModelNeeds,
}

/// The keys by which a table chooses a model.
pub(super) struct ModelChoice<'a> {
    pub(super) title: &'a str,
    pub(super) class: ModelClass,
    pub(super) parameters: &'a Parameters,
    pub(super) links: Vec<ModelLink>,
}

impl LibraryFile {
    pub(super) fn open(&self, at: &TomlKey, loader: &dyn ModelLoader) -> Result<Arc<Library>> {
        let library = loader.open(&at.document.resolve(&self.path), self.program);
        library.map(Arc::new).map_err(|error| at.key("path").blame(error))
    }
}

impl ModelChoice<'_> {
    /// `at` is the table that has these keys.
    pub(super) fn check(self, at: &TomlKey, from: &Named<Arc<Library>>) -> Result<Arc<ModelSpec>> {
        let (Self { title, class, parameters, links }, named) = (self, at.key("model"));
        let Some((library, model)) = title.rsplit_once('.') else {
            return named.refuse("this names no library", "write `model = \"LIBRARY.MODEL\"`");
        };
        let library = from[named.find("library", library, from)?].clone();
        let found = library.models[named.find("model", model, &library.models)?];
        if found != Some(class) {
            let found = found.map_or("model of a later release".to_owned(), |it| format!("{it:?}"));
            let cause = format!("`{title}` is a {found}, and this needs a {class:?}");
            return named.refuse(cause, "name another model");
        }
        let (title, model, parameters) = (title.to_owned(), model.to_owned(), parameters.0.clone());
        let request = ModelRequest { library, title, model, parameters, links, at: at.clone() };
        Ok(Arc::new(ModelSpec { needs: request.library.loader.needs(&request)?, request }))
    }
}

impl ModelRequest {
    /// Names the model in an error, and points at its line unless the error has a place already.
    pub(crate) fn blame(&self, error: Error) -> Error {
        self.at.key("model").blame(error.during(format!("model `{}`", self.title)))
    }
}

impl ModelSpec {
    /// What a ledger stores about the library of the task or device with this name.
    pub(super) fn fact(&self, name: &str) -> (String, String) {
        (format!("the library of {name}"), self.request.library.hash.clone())
    }
}
