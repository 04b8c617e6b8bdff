//! A picture of a run, for the report's map. No rate depends on it.
//!
//! It follows evenly spaced bytes. For each, and for each column of time, it gives the share of
//! that time that ends in a read. The spacing doubles whenever too many bytes are followed, and so
//! does a column's width when the run outgrows them, so the picture's size is bounded.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::trace::{Access, Sink};
use crate::units::Duration;

const MAX_BYTES: usize = 1536;
const MAX_COLUMNS: u64 = 320;

#[derive(Serialize, Deserialize)]
pub(crate) struct ExposureMap {
    /// It has each touched byte whose offset is a multiple of this.
    pub(crate) spacing: u64,
    /// The time that a column covers; the last may be cut short by the run's end.
    #[serde(rename = "column_ps")]
    pub(crate) column: Duration,
    /// In order of memory and offset.
    pub(crate) strips: Vec<ByteTimeline>,
}

/// One byte over time.
#[derive(Serialize, Deserialize)]
pub(crate) struct ByteTimeline {
    pub(crate) memory: usize,
    pub(crate) offset: u64,
    /// By column, the share that ends in a read within the window, from 0 to 255.
    pub(crate) read: Vec<u8>,
}

impl ExposureMap {
    pub(crate) fn columns(&self, length: Duration) -> usize {
        length.as_ps().div_ceil(self.column.as_ps()) as usize
    }

    /// Whether one that comes from a file fits its run.
    pub(super) fn is_sound(&self, length: Duration) -> bool {
        self.column > Duration::ZERO
            && self.columns(length) as u64 <= MAX_COLUMNS
            && self.strips.len() <= MAX_BYTES
            && self.strips.iter().all(|strip| strip.read.len() == self.columns(length))
            && self.strips.is_sorted_by_key(|strip| (strip.memory, strip.offset))
    }
}

/// Times are picoseconds.
struct SampledByte {
    touched: u64,
    read: Vec<u64>,
}

pub(super) struct ExposureMapRecorder {
    spacing: u64,
    column: u64,
    bytes: FxHashMap<(u16, u64), SampledByte>,
}

impl ExposureMapRecorder {
    /// For a run of this `length`, if that is known.
    pub(super) fn new(length: Option<Duration>) -> Self {
        let column = length.map_or(1, |length| length.as_ps().div_ceil(MAX_COLUMNS).max(1));
        Self { spacing: 1, column, bytes: FxHashMap::default() }
    }

    fn widen_to(&mut self, time: u64) {
        while time.div_ceil(self.column) > MAX_COLUMNS {
            self.column *= 2;
            for SampledByte { read, .. } in self.bytes.values_mut() {
                *read = read.chunks(2).map(|pair| pair.iter().sum()).collect();
                read.resize(MAX_COLUMNS as usize, 0);
            }
        }
    }

    fn follow(&mut self, access: &Access, offset: u64) {
        let (now, column) = (access.time.as_ps(), self.column);
        let blank = || SampledByte { touched: 0, read: vec![0; MAX_COLUMNS as usize] };
        let byte = self.bytes.entry((access.memory.0, offset)).or_insert_with(blank);
        while byte.touched < now && !access.kind.writes() {
            let index = byte.touched / column;
            let until = now.min((index + 1) * column);
            byte.read[index as usize] += until - std::mem::replace(&mut byte.touched, until);
        }
        byte.touched = now;
        // Offset 0 of each memory always stays, and there are fewer memories than this.
        while self.bytes.len() > MAX_BYTES {
            self.spacing *= 2;
            self.bytes.retain(|&(_, offset), _| offset.is_multiple_of(self.spacing));
        }
    }

    pub(super) fn finish(mut self, length: Duration) -> ExposureMap {
        self.widen_to(length.as_ps());
        let (length, column) = (length.as_ps(), self.column);
        let widths =
            || (0..length).step_by(column as usize).map(|start| column.min(length - start));
        let strips = self.bytes.into_iter().map(|((memory, offset), byte)| {
            let shares = widths().zip(byte.read).map(|(width, read)| read as f64 / width as f64);
            let read = shares.map(|share| (255.0 * share).round() as u8).collect();
            ByteTimeline { memory: memory.into(), offset, read }
        });
        let mut strips: Vec<ByteTimeline> = strips.collect();
        strips.sort_by_key(|strip| (strip.memory, strip.offset));
        ExposureMap { spacing: self.spacing, column: Duration::from_ps(column), strips }
    }
}

impl Sink for ExposureMapRecorder {
    fn accept(&mut self, accesses: &[Access]) {
        self.widen_to(accesses.last().map_or(0, |last| last.time.as_ps()));
        for access in accesses {
            let (mut from, end) = (access.offset, access.offset + u64::from(access.size));
            let next =
                |from: u64, spacing: u64| from.checked_add(from.wrapping_neg() & (spacing - 1));
            while let Some(offset) = next(from, self.spacing).filter(|&offset| offset < end) {
                self.follow(access, offset);
                from = offset + 1;
            }
        }
    }
}
