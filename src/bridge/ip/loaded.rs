//! A model in a shared library, reached through cxx. `cpp/bridge` has the other half.

#![allow(unsafe_code, reason = "calls into C++")]

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cxx::UniquePtr;

pub(crate) use self::ffi::{Kind, Message, Op};
use super::{ModelCall, Server, check_version};
use crate::error::{Error, Result};

// SAFETY: cxx checks every signature and every number below against the C++ headers. A library's
// own code is trusted as far as the user trusts it, and lets no exception out.
#[cxx::bridge(namespace = "derate::bridge")]
mod ffi {
    /// Our calls, and then a model's requests. `cpp/include/derate/detail/ip_abi.hpp` says what
    /// the fields of a message mean for each.
    #[namespace = "derate::ip::abi"]
    #[repr(u32)]
    enum Op {
        Describe = 1,
        Create,
        Destroy,
        Save,
        Restore,
        Resume,
        ServeRead,
        ServeWrite,
        Completed,
        Interrupted,
        Gather,
        Scatter,
        Encode,
        Decode,
        Done = 32,
        Fail,
        Offer,
        Keep,
        Integer = 48,
        Real,
        Flag,
        Duration,
        Text,
        Memory,
        Input,
        Output,
        Listen,
        Interrupt,
        Repeat,
        Shape,
        Load = 80,
        Store,
        Read,
        Write,
        Wake,
        Raise,
        Take,
        Put,
        Compute,
    }

    #[namespace = "derate::ip::abi"]
    #[repr(u32)]
    enum Kind {
        Device,
        Task,
        Codec,
    }

    #[derive(Clone, Copy)]
    struct Message {
        op: Op,
        index: u32,
        value: u64,
        time: u64,
    }

    extern "Rust" {
        type Server<'a>;

        fn serve(self: &mut Server, request: &mut Message, input: &[u8], output: &mut [u8])
        -> bool;
    }

    unsafe extern "C++" {
        include!("derate/cpp/bridge/loader.hpp");

        #[namespace = "derate::ip::abi"]
        type Op;
        #[namespace = "derate::ip::abi"]
        type Kind;
        type Slot;

        fn open_slot(path: &[u8]) -> Result<UniquePtr<Slot>>;

        fn version(self: &Slot) -> u32;

        fn call(
            self: Pin<&mut Slot>,
            message: &mut Message,
            input: &[u8],
            output: &mut [u8],
            server: &mut Server,
        );
    }
}

// SAFETY: the header asks that a model keep its state in its members, so it is tied to no thread.
unsafe impl Send for ffi::Slot {}

pub(super) struct LoadedLibrary(UniquePtr<ffi::Slot>);

impl LoadedLibrary {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let fix = "build it with -shared -fPIC from a file that includes derate/ip.hpp, and link \
                   all that it needs; an executable needs `program = true`";
        let slot = ffi::open_slot(path.as_os_str().as_bytes()).map_err(|error| {
            Error::new(format!("cannot load the library: {}", error.what())).fix(fix)
        })?;
        check_version(slot.version())?;
        Ok(Self(slot))
    }

    pub(super) fn call(&mut self, call: &mut ModelCall, server: &mut Server) {
        self.0.pin_mut().call(&mut call.message, call.input, call.output, server);
    }
}
