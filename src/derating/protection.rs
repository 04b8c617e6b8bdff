//! What a code makes of strikes: which patterns reach its decoder, and when it gets to see them.

mod checks;
mod response;

pub(super) use checks::{BeyondRecording, DecoderChecks, ScrubPolicy};
pub(crate) use response::FlipCause;
pub(super) use response::{ByOrder, CodeResponse, DecoderShares, ResponseCache, spread_over_bytes};
