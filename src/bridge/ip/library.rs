//! A file of models, and a connection to one instance in it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use indexmap::IndexMap;
use sha2::{Digest, Sha256};

use super::loaded::LoadedLibrary;
use super::program::ModelProcess;
use super::{Kind, Message, Op, RequestHandler, Server, refuse, text};
use crate::error::{Error, Result};

/// The hash of each file when this process first used it. The loader never reads one again.
static SEEN: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());

pub(crate) struct Library {
    path: PathBuf,
    is_program: bool,
    /// The file's SHA-256.
    pub(crate) hash: String,
    pub(crate) models: IndexMap<String, Kind>,
}

impl Library {
    pub(crate) fn open(path: &Path, is_program: bool) -> Result<Self> {
        let unread = |error| {
            Error::io("read", path, &error).fix("build it; its path counts from the platform file")
        };
        let path = path.canonicalize().map_err(unread)?;
        if !path.is_file() {
            return Err(unread(std::io::ErrorKind::InvalidInput.into()));
        }
        let digest = Sha256::digest(std::fs::read(&path).map_err(unread)?);
        let hash = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        let mut library = Self { path, is_program, hash, models: IndexMap::new() };
        library.check_unchanged()?;
        library.models = library.offers()?;
        Ok(library)
    }

    fn check_unchanged(&self) -> Result<()> {
        let mut seen = SEEN.lock().unwrap_or_else(PoisonError::into_inner);
        if *seen.entry(self.path.clone()).or_insert_with(|| self.hash.clone()) == self.hash {
            return Ok(());
        }
        Err(Error::new("the library has changed since this process loaded it").fix("start again"))
    }

    fn offers(&self) -> Result<IndexMap<String, Kind>> {
        let mut models = IndexMap::new();
        let mut note = |offer: &mut Message, name: &[u8], _: &mut [u8]| match offer.op {
            Op::Offer => match models.insert(text(name), Kind { repr: offer.index }) {
                None => Ok(()),
                Some(_) => Err(Error::new(format!("it has two models named `{}`", text(name)))),
            },
            _ => Err(offer.misplaced()),
        };
        self.connect()?.call(Message::new(Op::Describe), (&[], &mut []), &mut note)?;
        Ok(models)
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        Ok(Connection(match self.is_program {
            true => Transport::Program(ModelProcess::start(&self.path)?),
            false => Transport::Loaded(LoadedLibrary::open(&self.path)?),
        }))
    }
}

/// Holds one instance at most, and destroys it in the end.
pub(super) struct Connection(Transport);

enum Transport {
    Loaded(LoadedLibrary),
    Program(ModelProcess),
}

impl Connection {
    /// Makes a call with these bytes of input and room for output, and returns its answer.
    pub(super) fn call(
        &mut self,
        mut message: Message,
        bytes: (&[u8], &mut [u8]),
        answer: &mut RequestHandler<'_>,
    ) -> Result<Message> {
        let mut server = Server { answer, outcome: Ok(()) };
        match &mut self.0 {
            Transport::Loaded(loaded) => loaded.call(&mut message, bytes, &mut server),
            Transport::Program(program) => program.call(&mut message, bytes, &mut server)?,
        }
        server.outcome.map(|()| message)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // No result depends on an instance any more.
        self.call(Message::new(Op::Destroy), (&[], &mut []), &mut refuse).ok();
    }
}
