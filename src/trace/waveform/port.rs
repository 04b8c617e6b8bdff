//! What one port of an SRAM does at a clock edge.

use super::wire::{Level, Wire};
use crate::error::Error;
use crate::spec::workload::SramPort;
use crate::trace::record::TraceRecord;
use crate::trace::{AccessKind, TaskId};
use crate::units::{Address, Time};

pub(super) struct PortWires<'a> {
    pub(super) port: &'a SramPort,
    /// Active after the edge.
    pub(super) clock: Wire,
    pub(super) enable: Option<Wire>,
    pub(super) read: Option<Wire>,
    pub(super) write: Option<Wire>,
    pub(super) mask: Option<Wire>,
    pub(super) address: Wire,
    pub(super) write_data: Option<Wire>,
    pub(super) read_data: Option<Wire>,
    pub(super) task: TaskId,
    pub(super) has_started: bool,
}

/// Why an edge gives no accesses.
pub(super) enum SkippedEdge {
    /// The signal in this role is X or Z.
    Unknown(&'static str),
    PastTheEnd(u128),
}

type Sampled = Result<(), SkippedEdge>;

impl PortWires<'_> {
    /// Whether its clock has its active edge in this instant.
    pub(super) fn has_edge(&self, before: &[Level], now: &[Level]) -> Result<bool, SkippedEdge> {
        match (self.clock.active(0, before), self.clock.active(0, now)) {
            (Level::Low, Level::High) => Ok(true),
            (Level::Low | Level::High, Level::Unknown) => Err(SkippedEdge::Unknown("clock")),
            _ => Ok(false),
        }
    }

    /// Adds the accesses of an edge to `records`, with no time.
    pub(super) fn sample(&self, before: &[Level], records: &mut Vec<TraceRecord>) -> Sampled {
        let is = |wire: &Option<Wire>, role| match wire.as_ref().map(|wire| wire.any(before)) {
            Some(Level::Unknown) => Err(SkippedEdge::Unknown(role)),
            level => Ok(level.map(|level| level == Level::High)),
        };
        let enabled = is(&self.enable, "enable")?;
        if enabled == Some(false) {
            return Ok(());
        }
        let writes = is(&self.write, "write")?.unwrap_or(false);
        let reads = is(&self.read, "read")?.unwrap_or(enabled.is_some() && !writes);
        if reads || writes {
            let (address, size) = (self.word(before)?, self.port.word_bytes.into());
            let read = TraceRecord { address, size, task: self.task, ..TraceRecord::BLANK };
            if writes {
                self.written(read, before, records)?;
            }
            records.extend(reads.then_some(read));
        }
        Ok(())
    }

    fn word(&self, levels: &[Level]) -> Result<Address, SkippedEdge> {
        let number =
            self.address.bits.iter().rev().try_fold(0u128, |all, &bit| match levels[bit] {
                Level::Unknown => Err(SkippedEdge::Unknown("address")),
                level => Ok(all << 1 | u128::from(level == Level::High)),
            })?;
        let word = u128::from(self.port.word_bytes);
        let offset = if self.port.counts_bytes { number - number % word } else { number * word };
        let address = u64::try_from(offset).ok().and_then(|offset| match self.port.layout {
            Some(layout) => (offset < layout.size()).then(|| layout.address_of(offset).0),
            None => offset.checked_add(self.port.base.0),
        });
        address.map(Address).ok_or(SkippedEdge::PastTheEnd(number))
    }

    /// Adds a write for each run of selected bytes in a `word`.
    fn written(&self, word: TraceRecord, levels: &[Level], out: &mut Vec<TraceRecord>) -> Sampled {
        let (bytes, mut run) = (word.size as usize, 0);
        for byte in 0..=bytes {
            let wires = [&self.write, &self.mask].into_iter().flatten().filter(|_| byte < bytes);
            match wires.map(|wire| wire.selects_all(byte, bytes, levels)).min() {
                Some(Level::High) => run += 1,
                Some(Level::Unknown) => return Err(SkippedEdge::Unknown("mask")),
                _ if run == 0 => {}
                _ => {
                    let address = Address(word.address.0.saturating_add(byte as u64 - run));
                    let size = std::mem::take(&mut run);
                    out.push(TraceRecord { address, size, kind: AccessKind::Write, ..word });
                }
            }
        }
        Ok(())
    }

    /// The word that an edge may write to, if it does.
    pub(super) fn written_word(&self, before: &[Level]) -> Option<Address> {
        let mut controls = self.enable.iter().chain([self.write.as_ref()?]);
        controls.all(|wire| wire.any(before) == Level::High).then(|| self.word(before).ok())?
    }

    /// The bytes of that word of which a mask of bits lets only some bits through.
    pub(super) fn partly_written(&self, before: &[Level]) -> impl Iterator<Item = usize> {
        let bytes = self.port.word_bytes as usize;
        let wires = [&self.write, &self.mask].into_iter().flatten();
        (0..bytes).filter(move |&byte| {
            wires.clone().all(|wire| wire.may_select(byte, bytes, before))
                && wires.clone().any(|wire| wire.selects_all(byte, bytes, before) == Level::Low)
        })
    }

    pub(super) fn refusal(&self, skipped: &SkippedEdge, time: Time) -> Error {
        let address = &self.port.address;
        match skipped {
            SkippedEdge::Unknown(role) => {
                let cause = format!("at {time}, the {role} of the port of `{address}` is X or Z");
                let fix = "correct the simulation, add `unknown=skip` to the signals to count no \
                           access there, or leave the reset out as a warm-up";
                Error::new(cause).fix(fix).option("warmup")
            }
            SkippedEdge::PastTheEnd(number) => {
                let cause = format!("at {time}, `{address}` is {number:#x}, past its memory's end");
                let fix = "check `word_bits`, and whether it is an `address` of words or a \
                           `byte_address`; for whole bus addresses, add `base=0`";
                Error::new(cause).fix(fix)
            }
        }
    }
}
