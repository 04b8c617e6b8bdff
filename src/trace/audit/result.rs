//! What the audit has checked of a stream, and the gaps that it has found.
//!
//! Ledgers and native traces store these types, so their field names are part of those formats.

use serde::{Deserialize, Serialize};

use crate::units::{Address, AddressRange, Duration};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct AuditResult {
    /// Whether the user has switched the checks of values and code off.
    pub(crate) is_off: bool,
    /// The reads whose value could be compared with an earlier one.
    pub(crate) compared_reads: u64,
    pub(crate) sweeps: Option<Sweeps>,
    /// Whether an ELF file's code lies in a memory, so that its fetches were looked for.
    pub(crate) has_code: bool,
    /// The semihosting calls, whose accesses a trace does not show.
    pub(crate) host_calls: u64,
    /// The reads by debug transport that were not counted.
    pub(crate) debug_reads: u64,
    /// Present if a scrambled run was compared with a plain one.
    pub(crate) verification: Option<Verification>,
    pub(crate) gaps: Vec<StreamGap>,
}

/// The strongest check that a stream has had. In JSON it is the text `checked`.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Checked {
    Nothing,
    Values,
    Reads,
}

impl AuditResult {
    pub(crate) fn checked(&self) -> Checked {
        match self.verification {
            Some(_) => Checked::Reads,
            None if self.compared_reads > 0 || self.sweeps.is_some() => Checked::Values,
            None => Checked::Nothing,
        }
    }
}

/// The times that memories were read as a whole, by debug transport.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sweeps {
    pub(crate) count: u64,
    #[serde(rename = "last_ps")]
    pub(crate) last: Duration,
    pub(crate) memories: Vec<String>,
}

/// What a scrambled run has covered.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Verification {
    pub(crate) scrambled_bytes: u64,
    /// Each memory with bytes that were not scrambled from the start, and how many.
    pub(crate) plain: Vec<(String, u64)>,
    /// Printed lines that differ for another reason than a hidden read.
    pub(crate) skipped_lines: u64,
    /// Whether each byte was inverted while it seemed dead, and not scrambled throughout.
    #[serde(default)]
    pub(crate) inverts_dead: bool,
}

/// An [`AddressRange`], as it is stored.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub(crate) start: u64,
    pub(crate) end: u64,
}

impl From<AddressRange> for Span {
    fn from(range: AddressRange) -> Self {
        Self { start: range.base().0, end: range.end().0 }
    }
}

impl Span {
    pub(crate) const EVERYTHING: Self = Self { start: 0, end: u64::MAX };

    pub(crate) fn range(self) -> AddressRange {
        AddressRange::between(Address(self.start), Address(self.end))
    }
}

/// A sign that some accesses are missing from a stream.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StreamGap {
    /// The addresses whose accesses may be missing.
    pub(crate) spans: Vec<Span>,
    pub(crate) cause: GapCause,
}

impl StreamGap {
    pub(crate) fn new(spans: impl IntoIterator<Item = AddressRange>, cause: GapCause) -> Self {
        Self { spans: spans.into_iter().map(Span::from).collect(), cause }
    }

    pub(crate) fn everywhere(cause: GapCause) -> Self {
        Self { spans: vec![Span::EVERYTHING], cause }
    }

    pub(crate) fn overlaps(&self, range: AddressRange) -> bool {
        self.spans.iter().any(|span| span.range().overlaps(range))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum GapCause {
    /// The simulator's sockets show a way round the probe, which this text describes.
    Sockets(String),
    WrongValue(WrongValue),
    /// The ELF file has code here that was never fetched. `has_entry` tells whether the program
    /// starts in it.
    CodeNotFetched {
        has_entry: bool,
    },
    /// Accesses lie in no memory. They came through `socket`, if they came through one.
    Outside {
        ranges: Vec<OutsideRange>,
        socket: Option<String>,
    },
    /// A memory's own socket or handle served these offsets, which lie past its size.
    Beyond(OutsideRange),
    /// These sockets belong to different targets, and each had traffic.
    SeparateTargets(Vec<String>),
    /// A process asked this socket for DMI, was refused, and made no access afterwards.
    Parked {
        process: String,
        socket: String,
        #[serde(rename = "time_ps")]
        time: Duration,
    },
    /// The program behaved differently with its memories scrambled.
    HiddenRead(RunDifference),
    /// A program in QEMU behaved differently with each byte inverted while it seemed dead.
    DeadRead(RunDifference),
    /// It has done something that makes accesses which QEMU does not report, and was not verified.
    Unreported(UnreportedAccess),
    /// It behaved differently in two plain runs, so a scrambled run shows nothing.
    NotRepeatable(RunDifference),
    /// A scrambled run was asked for, and no byte could be scrambled.
    NothingScrambled,
    /// The program crashed, or exited with another status than 0.
    ProgramFailed,
    /// The run was stopped from outside, before the end of the mode's window.
    Interrupted,
    /// So many further processes made accesses, which were not recorded.
    FurtherPrograms(u32),
    /// A process that the program had forked was still running, and had to be stopped.
    StillRunning,
    /// The process that reported was not the one that we started, and vanished without exiting.
    Vanished,
    /// That process exited with this status, and the one that we started with 0.
    HiddenStatus(i32),
}

/// What may make accesses that QEMU does not report, each with an address.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum UnreportedAccess {
    /// This instruction has switched an MMU on.
    PageTables(u64),
    /// This register of a device was given an address in SRAM.
    DevicePointer(u64),
    /// A Cortex-M has come here with a frame that could not be found.
    ExceptionFrame(u64),
}

/// The first byte of a memory that did not hold what the stream says.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct WrongValue {
    pub(crate) address: u64,
    #[serde(rename = "time_ps")]
    pub(crate) time: Duration,
    pub(crate) expected: u8,
    pub(crate) found: u8,
    /// Whether a sweep found it, and not a read.
    pub(crate) by_sweep: bool,
    /// The distance to bytes that do hold what was found, if that is a power of two.
    pub(crate) mirror_distance: Option<u64>,
    /// How many words of the memory were found wrong in the whole run.
    pub(crate) count: u64,
}

/// Addresses in no memory, rounded out to pages, with the first access to them.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutsideRange {
    /// As the trace or the socket has them.
    pub(crate) span: Span,
    /// The platform's address for the start of `span`.
    pub(crate) base: u64,
    pub(crate) first: u64,
    #[serde(rename = "time_ps")]
    pub(crate) time: Option<Duration>,
}

/// The first difference between two runs of a program.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RunDifference {
    /// Their transactions are the same up to this time, and differ soon after.
    Traffic(Duration),
    /// The second did not end.
    Hang,
    /// The second ended in another way, which this text describes.
    Ending(String),
    /// A printed line differs.
    Printed { expected: String, found: String },
}
