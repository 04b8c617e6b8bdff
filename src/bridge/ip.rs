//! Users' C++ models, in a shared library or in a program of their own.
//!
//! Both kinds speak in [`Message`]s. We make a call, such as "serve this read". The model makes
//! requests, such as "load from my memory", and each is answered before it goes on. When it
//! returns, the call is over. [`NativeLoader`] serves the check of a platform or workload, and an
//! [`Instance`] serves a simulation.

mod connection;
mod history;
mod instance;
mod loaded;
mod loader;
mod program;
mod setup;

pub(crate) use self::instance::{Instance, SavedState};
pub(crate) use self::loaded::{Message, Op};
pub(crate) use self::loader::NativeLoader;
use crate::error::{Error, Result, refuse};
use crate::file::text::printable;
pub(crate) use crate::spec::model::{ModelRequest, ModelSpec};

/// The version in `cpp/include/derate/detail/ip_abi.hpp`.
const ABI_VERSION: u32 = 1;

/// Answers a request, given its input and room for its output.
pub(crate) type RequestHandler<'a> = dyn FnMut(&mut Message, &[u8], &mut [u8]) -> Result<()> + 'a;

/// Answers the requests of one call, and keeps the first error. C++ learns only that a request
/// failed.
struct Server<'a> {
    answer: &'a mut RequestHandler<'a>,
    outcome: Result<()>,
}

impl Server<'_> {
    fn serve(&mut self, request: &mut Message, input: &[u8], output: &mut [u8]) -> bool {
        if self.outcome.is_ok() {
            self.outcome = match request.op {
                Op::Fail => Err(Error::new(format!("it threw: {}", text(input)))),
                _ => (self.answer)(request, input, output),
            };
        }
        self.outcome.is_ok()
    }
}

/// A message to a model, with its bytes of input and room for its output.
pub(crate) struct ModelCall<'a> {
    pub(crate) message: Message,
    pub(crate) input: &'a [u8],
    pub(crate) output: &'a mut [u8],
}

impl<'a> ModelCall<'a> {
    /// A call that has no output.
    pub(crate) fn new(op: Op, input: &'a [u8]) -> Self {
        Self { message: Message::new(op), input, output: &mut [] }
    }
}

impl Message {
    pub(crate) fn new(op: Op) -> Self {
        Self { op, index: 0, value: 0, time: 0 }
    }

    /// The error for a request that has no place in the call that made it.
    pub(crate) fn misplaced(&self) -> Error {
        Error::new(format!("it made a request (number {}) that it cannot make here", self.op.repr))
            .fix("see derate/ip.hpp for what each call may do, or upgrade derate")
    }
}

/// Answers the requests of a call that may make none.
fn no_requests(request: &mut Message, _: &[u8], _: &mut [u8]) -> Result<()> {
    Err(request.misplaced())
}

fn text(bytes: &[u8]) -> String {
    printable(&String::from_utf8_lossy(bytes).trim_end().replace('\n', " "))
}

fn check_version(version: u32) -> Result<()> {
    if version == ABI_VERSION {
        return Ok(());
    }
    let cause = format!("it has ABI version {version}, and this release knows {ABI_VERSION}");
    refuse(cause, "upgrade derate, or build it with the header that `derate sdk` installs")
}
