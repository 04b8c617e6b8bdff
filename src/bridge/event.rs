//! What an attached simulator and `derate` tell each other.
//!
//! Before the simulator starts, we write a [`ProbePlan`] to a file. While it runs, it sends
//! records, each of which decodes to a [`ProbeEvent`]. `cpp/include/derate/detail/channel.h` has
//! the same numbers.

use std::fmt::Write;

use crate::trace::AccessKind;
use crate::units::{Address, AddressRange, Duration, Time};

/// Records from this type on have text behind them.
pub(super) const FIRST_WITH_TEXT: u32 = 16;

/// Something that happened in the simulator. A `source` is a target socket, or a handle of the C
/// interface. A `process` is a SystemC process, or 0 for the whole program.
pub(crate) enum ProbeEvent<'a> {
    Access {
        source: u32,
        process: u32,
        kind: AccessKind,
        time: Time,
        address: Address,
        size: u32,
    },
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
}

impl<'a> ProbeMessage<'a> {
    /// `bytes` is the record's text as it came, and `text` the same in UTF-8.
    #[inline(always)]
    pub(super) fn decode(record: &RingRecord, bytes: &'a [u8], text: &'a str) -> Option<Self> {
        const KINDS: [AccessKind; 4] =
            [AccessKind::Read, AccessKind::Fetch, AccessKind::Write, AccessKind::Load];
        let RingRecord { time_ps, address, size, source, process, kind } = *record;
        let time = Time::from_ps(time_ps);
        let event = match kind {
            0..4 => {
                let (kind, address) = (KINDS[kind as usize], Address(address));
                ProbeEvent::Access { source, process, kind, time, address, size }
            }
            4 => ProbeEvent::Value { watch: source, process, time, bytes: address, mask: size },
            5 | 6 => ProbeEvent::Dmi { source, granted: kind == 6 },
            7 => ProbeEvent::Failed,
            8 => ProbeEvent::Quantum(Duration::from_ps(time_ps)),
            9 => ProbeEvent::Finish(time),
            10 => ProbeEvent::Elaborated,
            11 => ProbeEvent::Unanswered { source },
            16 => {
                let [socket, interconnect, partial, direct, unwatched] =
                    std::array::from_fn(|bit| address >> bit & 1 == 1);
                let flags = SourceFlags { socket, interconnect, partial, direct, unwatched };
                ProbeEvent::Source { source, flags, names: text }
            }
            17 => ProbeEvent::Process { process, name: text },
            18 => ProbeEvent::Task { process, name: text },
            19 => ProbeEvent::Mode { time, name: text },
            20 => return Some(Self::Library(bytes)),
            21 => return Some(Self::Problem(text)),
            _ => return None,
        };
        Some(Self::Event(event))
    }
}

/// What the simulator is asked to do, as the lines of a text file. A `name` is that of a socket or
/// its module, or `=MEMORY`, or `*` for all.
#[derive(Default)]
pub(crate) struct ProbePlan(pub(super) String);

impl ProbePlan {
    /// Asks for the accesses of a source.
    pub(crate) fn track(&mut self, name: &str, allow_dmi: bool) {
        let _ = writeln!(self.0, "t {} {name}", 1 | u8::from(allow_dmi) << 1);
    }

    /// Asks for the values that are written to some bytes, at most 8.
    pub(crate) fn watch(&mut self, name: &str, watch: usize, address: Address, size: u64) {
        let _ = writeln!(self.0, "w {watch} {} {size} {name}", address.0);
    }

    pub(crate) const MAX_FLIPS: usize = 64;

    /// Has the simulator count its accesses, which `digest` and `flip` need.
    pub(crate) fn count(&mut self) {
        self.0.insert_str(0, "c\n");
    }

    /// Has the simulator hash all that is written to these bytes.
    pub(crate) fn digest(&mut self, name: &str, span: AddressRange) {
        let _ = writeln!(self.0, "d 0 {} {} {name}", span.base().0, span.size());
    }

    /// Has every read of a byte return these `bits` inverted, from the access number `from` until
    /// the byte is written.
    pub(crate) fn flip(&mut self, name: &str, number: usize, byte: Address, bits: u8, from: u32) {
        let _ = writeln!(self.0, "f {number} {} {bits} {from} {name}", byte.0);
    }
}

/// What a simulator has noted during a run of a campaign.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct InjectionReport {
    pub(crate) accesses: u64,
    /// The hash of all that was written to the bytes that the plan names.
    pub(crate) digest: u64,
    /// How many reads returned flipped bits.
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
