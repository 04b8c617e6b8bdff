//! Tests whether a stream from another simulator or a trace holds every access.
//!
//! A missed read makes live data look dead, so a stream that is not whole always errs on the unsafe
//! side. Each check here looks for one sign of that:
//!
//! | file | check | finds |
//! |---|---|---|
//! | `values` | a read returns what was last written | hidden writes, wrong records, mirrors |
//! | `code` | the code of the program that ran was fetched | hidden fetches |
//! | `outside` | every address lies in a declared memory | mirrors |
//!
//! Each sign becomes a [`StreamGap`] in the run's [`AuditResult`], and the bound then takes no
//! credit for the addresses in doubt. No value can show a hidden read. That takes a second run,
//! which `source::attached::verify` makes.

mod code;
mod outside;
mod result;
mod shadow;
mod values;

pub(crate) use self::code::CodeAudit;
pub(crate) use self::outside::OutsideRanges;
pub(crate) use self::result::{
    AuditResult, Checked, GapCause, OutsideRange, RunDifference, StreamGap, Sweeps,
    UnreportedAccess, Verification, WrongValue,
};
pub(crate) use self::shadow::{Agreement, Values, WordMask};
pub(crate) use self::values::ValueAudit;
