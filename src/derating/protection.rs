//! What an error-correcting code makes of strikes.
//!
//! `strikes` puts every pattern that one strike can leave in a row of words through the real
//! decoders, and `overlap` counts a strike once however many of those words and bytes it harms.
//! `pile_up` does the same for strikes that meet in a word. `checks` finds from a word's accesses
//! how often the decoder sees an upset at all, and for how long upsets have piled up by then.

mod checks;
mod overlap;
mod pile_up;
mod strikes;

use std::sync::Arc;

pub(super) use checks::{BeyondRecording, DecoderChecks, ScrubPolicy};
pub(super) use overlap::{ByteRisk, MASKED, RowMoment, RowRisks, WordRisk};
pub(super) use pile_up::{ByOrder, PileUp, dot};
pub(crate) use strikes::FlipCause;
pub(super) use strikes::{RowEffects, RowLayout, RowRates, StrikeRate};

use crate::memo::Memo;
use crate::spec::platform::{Protection, Strikes};

/// The bits of the strikes' shares, and the interleaving.
type StrikesKey = (Vec<u64>, u32);
/// The name of each word's scheme, and the bits of each byte's rate.
type LayoutKey = (Vec<Option<String>>, Vec<Option<u64>>);

/// Works out what the decoders do once, since many memories and modes share it.
#[derive(Default)]
pub(super) struct ResponseCache {
    rows: Memo<(StrikesKey, LayoutKey, Option<FlipCause>), RowEffects>,
    /// By the scheme's name and its bytes in a word.
    pile_ups: Memo<(StrikesKey, String, u32), PileUp>,
}

fn key(strikes: &Strikes) -> StrikesKey {
    (strikes.shares.iter().map(|share| share.to_bits()).collect(), strikes.interleave)
}

impl ResponseCache {
    pub(super) fn row(
        &self,
        layout: &RowLayout<'_>,
        strikes: &Strikes,
        only: Option<FlipCause>,
    ) -> Arc<RowEffects> {
        let names = layout.words.iter().map(|word| word.map(|it| it.scheme.name.clone()));
        let rates = layout.rates.iter().map(|rate| rate.map(f64::to_bits));
        let key = (key(strikes), (names.collect(), rates.collect()), only);
        self.rows.get(key, || RowEffects::new(layout, strikes, only))
    }

    /// `None` for a protection that has no code.
    pub(super) fn pile_up(
        &self,
        protection: &Protection,
        strikes: &Strikes,
    ) -> Option<Arc<PileUp>> {
        let code = protection.code.as_ref()?;
        let key = (key(strikes), protection.scheme.name.clone(), protection.word_bytes);
        Some(self.pile_ups.get(key, || PileUp::new(code, strikes)))
    }
}
