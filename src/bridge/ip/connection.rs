//! A connection to one instance of a model, whether that is in our process or in its own.

use super::loaded::LoadedLibrary;
use super::program::ModelProcess;
use super::{Message, ModelCall, Op, RequestHandler, Server, no_requests};
use crate::error::Result;
use crate::spec::model::Library;

/// Holds one instance at most, and destroys it when it is dropped.
pub(super) enum Connection {
    Loaded(LoadedLibrary),
    Program(ModelProcess),
}

impl Connection {
    pub(super) fn open(library: &Library) -> Result<Self> {
        match library.is_program {
            true => ModelProcess::start(&library.path).map(Self::Program),
            false => LoadedLibrary::open(&library.path).map(Self::Loaded),
        }
    }

    /// Makes a call, and returns its answer. `to` is the handler that the model's requests go to.
    pub(super) fn call(&mut self, mut call: ModelCall, to: &mut RequestHandler) -> Result<Message> {
        let mut server = Server { answer: to, outcome: Ok(()) };
        match self {
            Self::Loaded(library) => library.call(&mut call, &mut server),
            Self::Program(it) => it.call(&mut call, &mut server).map_err(|_| it.ended())?,
        }
        server.outcome.map(|()| call.message)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // No result depends on the instance any more, so an error does not matter.
        self.call(ModelCall::new(Op::Destroy, &[]), &mut no_requests).ok();
    }
}
