//! The kinds of fault, and the cells that they strike.

use std::ops::Range;

use smallvec::SmallVec;

use super::Outcome;
use crate::code::{self, Code, DecoderStatus, MAX_CHECK_BYTES, MAX_DATA_BYTES, PatternClass};
use crate::error::{Error, Result};
use crate::spec::Platform;
use crate::trace::{Access, MemoryId};
use crate::units::{Address, Clock, Duration};

/// The cells that one strike flips: each as its unit, and its number in that. Check bits follow
/// the data bits.
pub(crate) type StruckCells = SmallVec<[(DecodeUnit, u32); 2]>;

/// Some bytes, each with the bits that are wrong in it.
pub(crate) type WrongBits = SmallVec<[(ByteLocation, u8); 2]>;

/// The units that some cells lie in, ascending, each with its own cells.
pub(crate) fn by_unit(
    cells: &[(DecodeUnit, u32)],
) -> SmallVec<[(DecodeUnit, SmallVec<[u32; 2]>); 2]> {
    let mut sorted = StruckCells::from_slice(cells);
    sorted.sort();
    let units = sorted.chunk_by(|one, next| one.0 == next.0);
    units.map(|own| (own[0].0, own.iter().map(|&(_, cell)| cell).collect())).collect()
}

/// The kind of fault to inject, or to estimate the effect of.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum FaultKind {
    /// A transient strike on as many cells as each memory's `strikes` says.
    #[default]
    Strikes,
    /// A transient strike on one cell.
    Flips,
    /// A cell that holds 0 or 1 from some time on, whatever is written to it.
    StuckAt,
    /// A cell that is stuck only in bursts.
    Intermittent {
        /// How long it is stuck at a time.
        burst: Duration,
        /// The time from the start of one burst to the start of the next.
        period: Duration,
    },
}

impl FaultKind {
    /// Its name in results and logs.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Strikes => "strikes",
            Self::Flips => "flips",
            Self::StuckAt => "stuck-at",
            Self::Intermittent { .. } => "intermittent",
        }
    }

    /// When the cell holds its value, for a fault that outlives writes.
    pub(crate) fn persistence(self) -> Option<Persistence> {
        match self {
            Self::Strikes | Self::Flips => None,
            Self::StuckAt => Some(Persistence::Always),
            Self::Intermittent { burst, period } => Some(Persistence::Bursts { burst, period }),
        }
    }

    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Intermittent { burst, period } if burst == Duration::ZERO || burst > period => {
                let error = Error::new("a burst cannot be empty, or longer than its period");
                Err(error.fix("give a burst from 1 ps up to the period").option("burst"))
            }
            _ => Ok(()),
        }
    }
}

/// A byte of a memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ByteLocation {
    pub(crate) memory: u16,
    pub(crate) offset: u64,
}

impl ByteLocation {
    /// Its position among the bytes of an access, if it is one of them.
    #[inline]
    pub(crate) fn index_in(self, access: &Access) -> Option<u64> {
        let index = self.offset.wrapping_sub(access.offset);
        (self.id() == access.memory && index < access.size.into()).then_some(index)
    }

    pub(crate) fn of(access: &Access) -> Self {
        Self { memory: access.memory.0, offset: access.offset }
    }

    pub(crate) fn plus(self, bytes: u64) -> Self {
        Self { offset: self.offset + bytes, ..self }
    }

    pub(crate) fn address(self, platform: &Platform) -> Address {
        platform.memories[usize::from(self.memory)].layout().address_of(self.offset)
    }

    /// The same, but for a copy in a cache the address of the original.
    pub(crate) fn home(self, platform: &Platform) -> Address {
        let memory = usize::from(self.memory);
        let cache = platform.cache_of(memory).filter(|cache| cache.data == memory);
        cache.and_then(|it| it.address_at(self.offset)).unwrap_or_else(|| self.address(platform))
    }

    /// Whether it lies in a cache, or in a memory behind one.
    pub(crate) fn is_cached(self, platform: &Platform) -> bool {
        let memory = usize::from(self.memory);
        platform.is_cached(memory) || platform.cache_of(memory).is_some()
    }

    /// The error-correcting or detecting code that covers it, if any does.
    pub(crate) fn code(self, platform: &Platform) -> Option<&Code> {
        let regions = platform.memories[usize::from(self.memory)].regions();
        regions.into_iter().find(|(offsets, _)| offsets.contains(&self.offset))?.1.code.as_ref()
    }

    pub(crate) fn id(self) -> MemoryId {
        MemoryId(self.memory)
    }
}

/// Consecutive bytes of a memory.
#[derive(Clone, Copy)]
pub(crate) struct ByteRun {
    pub(crate) start: ByteLocation,
    pub(crate) length: u64,
}

impl ByteRun {
    pub(crate) fn of(memory: u16, offsets: Range<u64>) -> Self {
        let start = ByteLocation { memory, offset: offsets.start };
        Self { start, length: offsets.end - offsets.start }
    }

    pub(crate) fn offsets(self) -> Range<u64> {
        self.start.offset..self.start.offset + self.length
    }

    /// The byte that lies at a `share` of its length, from 0 to 1.
    pub(crate) fn at(self, share: f64) -> ByteLocation {
        self.start.plus(((share * self.length as f64) as u64).min(self.length - 1))
    }

    /// Cuts it into parts, each as long as the `room` at its first byte allows.
    #[inline]
    pub(crate) fn cut(mut self, room: impl Fn(ByteLocation) -> u64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let length = match self.length {
                0 => return None,
                1 => 1,
                left => room(self.start).clamp(1, left),
            };
            let part = Self { length, ..self };
            self = Self { start: self.start.plus(length), length: self.length - length };
            Some(part)
        })
    }
}

impl From<DecodeUnit> for ByteRun {
    fn from(unit: DecodeUnit) -> Self {
        Self { start: unit.place, length: unit.bytes.into() }
    }
}

/// What a decoder sees at once: a code word, or with no code a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DecodeUnit {
    pub(crate) place: ByteLocation,
    pub(crate) bytes: u32,
}

impl DecodeUnit {
    pub(crate) fn places(self) -> impl Iterator<Item = ByteLocation> {
        (0..self.bytes).map(move |byte| self.place.plus(byte.into()))
    }

    /// What comes of flipping some of its cells: the wrong bits that any decoder passes on, by
    /// byte, or else what the decoder reports.
    pub(crate) fn decode(self, cells: &[u32], code: Option<&Code>) -> Result<WrongBits, Outcome> {
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        cells.iter().for_each(|&cell| code::flip(&mut word, cell));
        let (data, check) = word.split_at_mut(self.bytes as usize);
        match code.map(|code| (code, code.classify(cells))) {
            Some((_, PatternClass::Corrected)) => return Err(Outcome::Corrected),
            Some((_, PatternClass::Detected)) => return Err(Outcome::Detected),
            Some((code, _)) => {
                _ = code.decode(data, &check[..code.check_bits().div_ceil(8) as usize])
            }
            None => {}
        }
        Ok(self.places().zip(data.iter().copied()).filter(|&(_, bits)| bits != 0).collect())
    }

    /// Whether the decoder reports a correction of these cells, and gives the right data.
    pub(crate) fn is_corrected(self, cells: &[u32], code: &Code) -> bool {
        let mut word = [0; MAX_DATA_BYTES + MAX_CHECK_BYTES];
        cells.iter().for_each(|&cell| code::flip(&mut word, cell));
        let (data, check) = word.split_at_mut(self.bytes as usize);
        let status = code.decode(data, &check[..code.check_bits().div_ceil(8) as usize]);
        status == DecoderStatus::Corrected && data.iter().all(|&byte| byte == 0)
    }

    /// The byte that a cell counts for. Check bits are shared out over their word.
    pub(crate) fn place_of(self, cell: u32) -> ByteLocation {
        let check_bit = cell.checked_sub(8 * self.bytes);
        self.place.plus(check_bit.map_or(cell / 8, |bit| bit % self.bytes).into())
    }
}

/// When a faulty cell holds its value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Persistence {
    Always,
    /// For `burst` at the start of each `period`.
    Bursts {
        burst: Duration,
        period: Duration,
    },
}

impl Persistence {
    /// A burst and its period, each in whole cycles.
    pub(crate) fn in_cycles(self, clock: Clock) -> [u64; 2] {
        match self {
            Self::Always => [u64::MAX; 2],
            Self::Bursts { burst, period } => [burst, period].map(|time| clock.cycles_in(time)),
        }
    }

    /// Whether the cell is stuck this long after the fault began.
    pub(crate) fn holds(self, elapsed: Duration) -> bool {
        match self {
            Self::Always => true,
            Self::Bursts { burst, period } => elapsed.as_ps() % period.as_ps() < burst.as_ps(),
        }
    }
}
