//! A stretch as a row of numbers. A large SoC has millions of them, so they stay packed.

use std::ops::Range;

use super::{ByteRun, ByteTime, FateId};
use crate::derating::bound::Doubt;
use crate::derating::evidence::{ByteEvidence, LastValue};
use crate::exposure::{Phase, Readers};
use crate::packed::PackedRun;

fn halves(time: ByteTime) -> [u64; 2] {
    [time as u64, (time >> 64) as u64]
}

fn whole(low: u64, high: u64) -> ByteTime {
    ByteTime::from(high) << 64 | ByteTime::from(low)
}

fn pack_evidence(ByteEvidence { throughout, last_value }: ByteEvidence) -> [u64; 2] {
    let last_value = match last_value {
        LastValue::Ends => 0,
        LastValue::PassesOn => 1,
        LastValue::Unknown(doubt) => 2 + doubt as u64,
    };
    [throughout.map_or(0, |doubt| 1 + doubt as u64), last_value]
}

fn unpack_evidence([throughout, last_value]: [u64; 2]) -> ByteEvidence {
    let doubt = |number: u64| Doubt::ALL[number as usize];
    let last_value = match last_value {
        0 => LastValue::Ends,
        1 => LastValue::PassesOn,
        number => LastValue::Unknown(doubt(number - 2)),
    };
    ByteEvidence { throughout: throughout.checked_sub(1).map(doubt), last_value }
}

impl PackedRun for ByteRun {
    fn positions(&self) -> &Range<u64> {
        &self.offsets
    }

    fn pack(&self, row: &mut Vec<u64>) {
        let flags = [self.may_be_moved, self.ends_live, self.may_end_live];
        let flags = flags.into_iter().fold(0, |all, flag| all << 1 | u64::from(flag));
        row.extend([self.zone as u64, self.bytes, self.used_bytes, flags, self.fates.len() as u64]);
        row.extend(pack_evidence(self.evidence));
        for time in [self.live, self.dead, self.open, self.unused, self.absent] {
            row.extend(halves(time));
        }
        for &(fate, time) in &self.fates {
            row.push(fate.into());
            row.extend(halves(time));
        }
        for &((phase, readers), fate) in &self.pieces {
            row.extend([phase as u64, readers.0.into(), fate.into()]);
        }
    }

    fn unpack(offsets: Range<u64>, numbers: &[u64]) -> Self {
        let (&[zone, bytes, used_bytes, flags, count, throughout, last_value], rest) =
            numbers.split_first_chunk().expect("it was packed");
        let time = |index: usize| whole(rest[2 * index], rest[2 * index + 1]);
        let (fates, pieces) = rest[10..].as_chunks().0.split_at(count as usize);
        let piece = |&[phase, readers, fate]: &[u64; 3]| {
            ((Phase::ALL[phase as usize], Readers(readers as u32)), fate as FateId)
        };
        Self {
            zone: zone as usize,
            offsets,
            bytes,
            used_bytes,
            fates: fates.iter().map(|&[id, low, high]| (id as FateId, whole(low, high))).collect(),
            live: time(0),
            dead: time(1),
            open: time(2),
            unused: time(3),
            absent: time(4),
            may_be_moved: flags & 4 != 0,
            ends_live: flags & 2 != 0,
            may_end_live: flags & 1 != 0,
            evidence: unpack_evidence([throughout, last_value]),
            pieces: pieces.iter().map(piece).collect(),
        }
    }
}
