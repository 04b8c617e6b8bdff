//! Other people's C++ models, in a shared library or in a program.
//!
//! Both speak in [`Message`]s: we make a call, and the model makes requests until it returns.

mod instance;
mod library;
mod loaded;
mod program;
mod recipe;
mod setup;

pub(crate) use self::instance::Instance;
pub(crate) use self::library::Library;
pub(crate) use self::loaded::{Kind, Message, Op};
pub(crate) use self::recipe::{ErrorLocator, ModelLink, ModelRequest, ModelSpec};
use crate::error::{Error, Result};
use crate::file::text::printable;

/// That of `cpp/include/derate/detail/ip_abi.hpp`.
const ABI_VERSION: u32 = 1;

/// Answers a request, given its input and room for its output.
pub(crate) type RequestHandler<'a> = dyn FnMut(&mut Message, &[u8], &mut [u8]) -> Result<()> + 'a;

/// Answers the requests of one call, and keeps the first thing that goes wrong in it.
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

fn refuse(request: &mut Message, _: &[u8], _: &mut [u8]) -> Result<()> {
    Err(request.misplaced())
}

fn text(bytes: &[u8]) -> String {
    printable(&String::from_utf8_lossy(bytes).trim_end().replace('\n', " "))
}

fn check_version(version: u32) -> Result<()> {
    if version == ABI_VERSION {
        return Ok(());
    }
    Err(Error::new(format!("it has ABI version {version}, and this release knows {ABI_VERSION}"))
        .fix("upgrade derate, or build it with the header that `derate sdk` installs"))
}
