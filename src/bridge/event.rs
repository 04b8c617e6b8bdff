//! What an attached simulator tells `derate`.
//!
//! While it runs, it sends records, each of which decodes to a [`ProbeEvent`].
//! `cpp/include/derate/detail/channel.h` has the same numbers.

use std::ops::Range;

use crate::trace::AccessKind;
use crate::trace::audit::{UnreportedAccess, Values};
use crate::units::{Address, Duration, Time};

/// The types of record that have text behind them.
pub(super) const WITH_TEXT: Range<u32> = 16..32;
/// The text of this one is data, for the next record.
pub(super) const DATA: u32 = 22;
/// The bits of a type above its lowest eight: whether the record holds its data, the size of that
/// less one, and the number of its source or transaction.
const HAS_DATA: u32 = 1 << 8;
const SIZE_SHIFT: u32 = 9;
const NUMBER_SHIFT: u32 = 12;

/// An access, at the addresses of its source.
#[derive(Clone, Copy)]
pub(crate) struct ProbeAccess<'a> {
    pub(crate) source: u32,
    pub(crate) process: u32,
    pub(crate) kind: AccessKind,
    pub(crate) time: Time,
    pub(crate) address: Address,
    pub(crate) size: u32,
    pub(crate) values: Values<'a>,
}

/// Some output that was printed while a target had scrambled data.
pub(crate) struct PrintedRange {
    /// Whether it went to standard error.
    pub(crate) is_error: bool,
    pub(crate) bytes: Range<u64>,
    /// The start of that data. It is empty for the probe's own transactions.
    pub(crate) data: Vec<u8>,
}

/// What a program in QEMU has done.
#[derive(Clone, Copy)]
pub(crate) enum GuestEvent {
    Reset,
    /// It has reached the plan's deadline, with this hash of its registers, its SRAM and its other
    /// stores.
    Stopped {
        digest: u64,
    },
    Unreported(UnreportedAccess),
    /// QEMU has ended the run, as it does for a reset with `-no-reboot`. Its status is then 0.
    ShutDown,
    /// It is stopped in a sleep that has lasted from before the deadline to twice that time.
    Asleep,
}

impl GuestEvent {
    fn decode(kind: u32, detail: u64) -> Option<Self> {
        Some(match kind {
            0 => Self::Reset,
            1 => Self::Stopped { digest: detail },
            2 => Self::Unreported(UnreportedAccess::PageTables(detail)),
            3 => Self::Unreported(UnreportedAccess::DevicePointer(detail)),
            4 => Self::Unreported(UnreportedAccess::ExceptionFrame(detail)),
            5 => Self::ShutDown,
            6 => Self::Asleep,
            _ => return None,
        })
    }
}

/// Something that happened in the simulator. A `source` is a target socket, or a handle of the C
/// interface. A `process` is a SystemC process, or 0 for the whole program.
pub(crate) enum ProbeEvent<'a> {
    Access(ProbeAccess<'a>),
    /// What debug transport has found in some bytes.
    Swept(ProbeAccess<'a>),
    /// A transaction is in flight beside another. The request has no values.
    Begun {
        number: u32,
        request: ProbeAccess<'a>,
    },
    /// The accesses up to the next `Ended` are those of the transaction with this number.
    Ending(u32),
    Ended,
    /// A write has put `bytes` into a watched location. `mask` has a bit for each byte that it
    /// covered.
    Value {
        watch: u32,
        process: u32,
        time: Time,
        bytes: u64,
        mask: u32,
    },
    Dmi {
        source: u32,
        granted: bool,
    },
    /// A process has asked for a DMI pointer in vain. It is 0 unless it is a thread.
    DmiAsked {
        source: u32,
        process: u32,
        time: Time,
        has_accessed: bool,
    },
    /// So many bytes of a memory were scrambled when it was first accessed.
    Scrambled {
        memory: usize,
        bytes: u64,
    },
    /// The simulator calls `derate_scramble` for this source, or a socket has had scrambled data
    /// written.
    Scrambles {
        source: u32,
    },
    Printed(PrintedRange),
    Guest(GuestEvent),
    /// The simulator leaves a copy of itself, before its next access.
    Forked,
    /// A read by debug transport, which counts as no access.
    DebugRead,
    /// A target answered with an error.
    Failed,
    /// The response to a non-blocking transaction was not seen.
    Unanswered {
        source: u32,
    },
    Quantum(Duration),
    Finish(Time),
    /// Every socket has been announced.
    Elaborated,
    /// Announces a source. `names` has a line for each of its sockets, and a line `=NAME` if it
    /// claims to be the memory `NAME`.
    Source {
        source: u32,
        flags: SourceFlags,
        names: &'a str,
    },
    Process {
        process: u32,
        name: &'a str,
    },
    Task {
        process: u32,
        name: &'a str,
    },
    Mode {
        time: Time,
        name: &'a str,
    },
}

/// An event for the listener, or something that only the launcher needs to hear.
pub(super) enum ProbeMessage<'a> {
    Event(ProbeEvent<'a>),
    /// The simulator waits for a probe that is built against this SystemC.
    Library(&'a [u8]),
    Problem(&'a str),
    /// The simulator waits until we have taken note of its last access.
    Question,
    /// It waits to hear whether it may fork. `line` is its socket to us.
    ForkPoint {
        line: u32,
        has_child_or_timer: bool,
    },
}

#[derive(Clone, Copy, Default)]
pub(crate) struct SourceFlags {
    pub(crate) socket: bool,
    pub(crate) interconnect: bool,
    /// Some of its initiators cannot be seen.
    pub(crate) partial: bool,
    /// It reports accesses through a DMI pointer.
    pub(crate) direct: bool,
    /// The probe cannot see its traffic.
    pub(crate) unwatched: bool,
    /// It is a processor itself, which tells fetches from loads and sees all its accesses.
    pub(crate) processor: bool,
}

/// The kind of access that a type of record stands for, if any.
#[inline(always)]
fn access_kind(kind: u32) -> Option<AccessKind> {
    match kind & 0xff {
        0 => Some(AccessKind::Read),
        1 => Some(AccessKind::Fetch),
        2 => Some(AccessKind::Write),
        3 => Some(AccessKind::Load),
        _ => None,
    }
}

/// All that a record holds beside its time, its address and its data.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct AccessForm {
    /// The process, and above it the type.
    labels: u64,
    /// The size, and above it the source. It is 0 if data has taken their place.
    extent: u64,
}

/// A record that may be a whole access, and is not decoded yet.
#[derive(Clone, Copy)]
pub(crate) struct PackedAccess {
    pub(crate) form: AccessForm,
    pub(crate) time: Time,
    pub(crate) address: Address,
    /// Its data as a little-endian number, or 0 if it has none.
    pub(crate) word: u64,
}

impl AccessForm {
    #[inline(always)]
    pub(crate) fn process(self) -> u32 {
        self.labels as u32
    }

    /// A number that differs for most forms.
    #[inline(always)]
    pub(crate) fn bits(self) -> u64 {
        self.labels ^ self.extent.rotate_left(16)
    }
}

impl PackedAccess {
    #[inline(always)]
    pub(super) fn new(record: RingRecord) -> Self {
        let RingRecord { time_ps, address, size, source, process, kind } = record;
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let (extent, word) = match kind & HAS_DATA {
            0 => (pair(size, source), 0),
            _ => (0, u64::from_le_bytes(bytemuck::cast([size, source]))),
        };
        let form = AccessForm { labels: pair(process, kind), extent };
        Self { form, time: Time::from_ps(time_ps), address: Address(address), word }
    }
}

impl ProbeAccess<'_> {
    /// The access in a record that needs no other to be read.
    #[inline(always)]
    pub(super) fn in_record(record: &RingRecord) -> Option<Self> {
        Some(Self::of(record, access_kind(record.kind)?))
    }

    /// With the data that the record itself holds, if any.
    #[inline(always)]
    fn of(record: &RingRecord, kind: AccessKind) -> Self {
        let RingRecord { time_ps, address, size, source, process, kind: all } = *record;
        let (source, size, values) = match all & HAS_DATA {
            0 => (source, size, Values::Unknown),
            _ => {
                let word = u64::from_le_bytes(bytemuck::cast([size, source]));
                (all >> NUMBER_SHIFT, (all >> SIZE_SHIFT & 7) + 1, Values::Word(word))
            }
        };
        let (time, address) = (Time::from_ps(time_ps), Address(address));
        Self { source, process, kind, time, address, size, values }
    }
}

impl<'a> ProbeMessage<'a> {
    /// `bytes` is the record's text as it came, or else its data. `text` is that text in UTF-8.
    pub(super) fn decode(record: &RingRecord, bytes: &'a [u8], text: &'a str) -> Option<Self> {
        let RingRecord { time_ps, address, size, source, process, kind: all } = *record;
        let (time, kind, number) = (Time::from_ps(time_ps), all & 0xff, all >> NUMBER_SHIFT);
        let access = |kind| match ProbeAccess::of(record, kind) {
            own if all & HAS_DATA != 0 || bytes.is_empty() => own,
            own => ProbeAccess { values: Values::Bytes(bytes), ..own },
        };
        let event = match kind {
            0..4 => ProbeEvent::Access(access(access_kind(kind)?)),
            4 => ProbeEvent::Value { watch: source, process, time, bytes: address, mask: size },
            5 | 6 => ProbeEvent::Dmi { source, granted: kind == 6 },
            7 => ProbeEvent::Failed,
            8 => ProbeEvent::Quantum(Duration::from_ps(time_ps)),
            9 => ProbeEvent::Finish(time),
            10 => ProbeEvent::Elaborated,
            11 => ProbeEvent::Unanswered { source },
            16 => {
                let [socket, interconnect, partial, direct, unwatched, processor] =
                    std::array::from_fn(|bit| address >> bit & 1 == 1);
                let flags =
                    SourceFlags { socket, interconnect, partial, direct, unwatched, processor };
                ProbeEvent::Source { source, flags, names: text }
            }
            17 => ProbeEvent::Process { process, name: text },
            18 => ProbeEvent::Task { process, name: text },
            19 => ProbeEvent::Mode { time, name: text },
            20 => return Some(Self::Library(bytes)),
            21 => return Some(Self::Problem(text)),
            32 => ProbeEvent::Begun { number, request: access(AccessKind::Read) },
            33 => ProbeEvent::Begun { number, request: access(AccessKind::Write) },
            34 => ProbeEvent::Ending(address as u32),
            35 => ProbeEvent::Ended,
            36 => ProbeEvent::DmiAsked { source, process, time, has_accessed: address != 0 },
            37 => ProbeEvent::Swept(access(AccessKind::Read)),
            38 => ProbeEvent::Scrambled { memory: size as usize, bytes: address },
            39 => ProbeEvent::Scrambles { source },
            40 => {
                let data = size.to_ne_bytes().get(..process as usize)?.to_vec();
                let (is_error, bytes) = (source == 1, time_ps..address);
                ProbeEvent::Printed(PrintedRange { is_error, bytes, data })
            }
            41 => ProbeEvent::DebugRead,
            42 => return Some(Self::Question),
            43 => ProbeEvent::Guest(GuestEvent::decode(size, address)?),
            44 => return Some(Self::ForkPoint { line: size, has_child_or_timer: address != 0 }),
            _ => return None,
        };
        Some(Self::Event(event))
    }
}

/// What a simulator has noted during a run of a campaign.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct InjectionReport {
    pub(crate) accesses: u64,
    /// The hash of all that was written to the bytes that the plan names.
    pub(crate) digest: u64,
    /// How many reads returned flipped bits, or had them hidden.
    pub(crate) applied: u64,
}

/// A record as it lies in the ring.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct RingRecord {
    pub(super) time_ps: u64,
    pub(super) address: u64,
    pub(super) size: u32,
    pub(super) source: u32,
    pub(super) process: u32,
    pub(super) kind: u32,
}
