//! The generic payload: one transaction, with its command, its data and its response.

use std::num::NonZeroUsize;

use crate::trace::TaskId;
use crate::units::Address;

/// What a transaction asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Fills the payload's data.
    Read,
    /// A read of instructions.
    Fetch,
    /// Stores the payload's data.
    Write,
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Response {
    /// No target has answered yet.
    Incomplete,
    /// It was carried out.
    Ok,
    /// It lost an arbitration and did nothing. Wait out the delay, then send it again.
    Retry,
    /// No target has these addresses.
    AddressError,
    /// The target cannot carry out this command.
    CommandError,
    /// The target cannot take this length or streaming width.
    BurstError,
    /// The target cannot take these byte enables.
    ByteEnableError,
    /// Anything else, such as a model that was called from within itself.
    GenericError,
}

/// Who is behind a transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sideband {
    /// The task that the accesses count for.
    pub task: TaskId,
    /// That task's activation.
    pub job: u32,
    /// The rank on a bus that arbitrates by priority; the highest wins.
    pub priority: u8,
}

/// One transaction. It borrows the initiator's buffer, so sending it allocates nothing.
#[derive(Debug)]
#[non_exhaustive]
pub struct Payload<'a> {
    /// What to do.
    pub command: Command,
    /// The first byte. A bus makes it local to the target, and restores it afterwards.
    pub address: Address,
    /// The bytes to write, or the room for those read.
    pub data: &'a mut [u8],
    /// Which bytes take part, repeated along the data. Empty means all.
    pub byte_enable: &'a [bool],
    /// After this many bytes the address returns to its start, as for a FIFO.
    pub streaming_width: Option<NonZeroUsize>,
    /// Who is behind it.
    pub sideband: Sideband,
    /// Set by the target.
    pub response: Response,
}

impl<'a> Payload<'a> {
    /// A plain transaction on all of `data`, for no task in particular.
    #[inline]
    pub fn new(command: Command, address: Address, data: &'a mut [u8]) -> Self {
        Self {
            command,
            address,
            data,
            byte_enable: &[],
            streaming_width: None,
            sideband: Sideband::default(),
            response: Response::Incomplete,
        }
    }

    /// How many addresses it covers: its length, or its streaming width if that is less.
    #[inline]
    pub fn span(&self) -> u64 {
        self.streaming_width.map_or(self.data.len(), |width| width.get().min(self.data.len()))
            as u64
    }
}
