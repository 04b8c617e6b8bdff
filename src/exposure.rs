//! From accesses to exposure: each byte's time, cut into pieces whose readers are known.
//!
//! An upset matters only if some task reads the byte before it is next written. The
//! [`LifetimeTracker`] therefore works out, for every byte, how long an upset would have met each
//! set of readers. A [`Recorder`] runs it beside the trackers for code words and for the report's
//! map, and a [`Ledger`] stores the results of all runs. Where the platform has caches, a
//! [`CacheStage`] does the same for each copy of the data.
//!
//! Nothing here knows objects, rates or probabilities, so one ledger serves any number of them.

mod arena;
mod attachment;
mod caches;
mod cell;
mod condensed;
mod copies;
mod flaw;
mod ledger;
mod lifetimes;
mod map;
mod mapped;
mod occupancy;
mod page;
mod prefetch;
mod readers;
mod recorder;
mod rows;
mod sequence;
mod shared;
mod sub_quantum;
mod task_times;
mod tracker;
mod words;

pub(crate) use attachment::{Attachment, ProgramExit, QemuRun, UntrackedSocket};
pub(crate) use caches::{CacheRun, CacheStage};
pub(crate) use condensed::{CondensedAccesses, JobTally, LifetimeSum};
pub(crate) use flaw::RunFlaw;
pub(crate) use ledger::{Ledger, LedgerOutline, MemoryShape};
pub(crate) use lifetimes::{HistoryReader, HistoryRun, Lifetimes, LivePiece, Phase};
pub(crate) use map::ExposureMap;
pub(crate) use occupancy::HalfOccupancies;
pub(crate) use prefetch::prefetch;
pub(crate) use readers::{ReaderSets, Readers};
pub(crate) use recorder::{
    FirmwareRun, FollowedDetail, JobTimes, Recorder, Recording, RecordingOrigin, RunSummary,
    SimulatedTiming,
};
pub(crate) use rows::{NextAccess, RowHistories, RowHistory, RowShape};
pub(crate) use sequence::{AccessSequence, MAX_CHECKED_ACCESSES, SequencedAccess};
pub(crate) use sub_quantum::SubQuantumShare;
pub(crate) use tracker::LifetimeTracker;
pub(crate) use words::{WordHistories, WordHistory, WordReader, half_square};
