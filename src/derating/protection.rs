//! What an error-correcting code makes of strikes.
//!
//! `response` puts every pattern that strikes can leave in a word through the real decoder.
//! `checks` finds from a word's accesses how often the decoder sees an upset at all, and for how
//! long upsets have piled up by then.

mod checks;
mod response;

pub(super) use checks::{BeyondRecording, DecoderChecks, ScrubPolicy};
pub(crate) use response::FlipCause;
pub(super) use response::{ByOrder, CodeResponse, DecoderShares, ResponseCache, spread_over_bytes};
