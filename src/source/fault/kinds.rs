//! What can be done to a run.

use std::sync::Arc;

use smallvec::SmallVec;

use super::ByteLocation;
use crate::error::{Error, Result};
use crate::trace::TaskId;
use crate::units::{Clock, Duration, Time};

/// What a decoder sees at once: a code word, or with no code a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DecodeUnit {
    pub(crate) place: ByteLocation,
    pub(crate) bytes: u32,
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

/// Wrong bits in what one task reads: the number of an access in the clean run, a byte of it, and
/// the bits to invert. Ascending.
pub(crate) type Misreads = Vec<(u32, u32, u8)>;

#[derive(Clone)]
pub(crate) enum Fault {
    /// Cells that flip just before the clean run's access of the number `from`.
    Strike {
        from: u32,
        cells: SmallVec<[(DecodeUnit, u32); 2]>,
    },
    Stuck {
        since: Time,
        unit: DecodeUnit,
        cell: u32,
        value: bool,
        persistence: Persistence,
    },
    /// One task misreads, and every other gets its clean data.
    Alone {
        task: TaskId,
        misreads: Arc<Misreads>,
        inherited: bool,
    },
}

impl Persistence {
    pub(crate) fn bursts(burst: Duration, period: Duration) -> Result<Self> {
        let fits = Duration::ZERO < burst && burst <= period;
        fits.then_some(Self::Bursts { burst, period }).ok_or_else(|| {
            Error::new("these bursts cannot be")
                .fix("give a --burst from 1 ps up to the --burst-period")
        })
    }

    /// A burst and its period, each in whole cycles.
    pub(crate) fn in_cycles(self, clock: Clock) -> [u64; 2] {
        match self {
            Self::Always => [u64::MAX; 2],
            Self::Bursts { burst, period } => [burst, period].map(|time| clock.cycles_in(time)),
        }
    }

    pub(super) fn holds(self, elapsed: Duration) -> bool {
        match self {
            Self::Always => true,
            Self::Bursts { burst, period } => elapsed.as_ps() % period.as_ps() < burst.as_ps(),
        }
    }
}
