//! The risks of a row's bytes and words at each moment, for strikes that reach several of them.
//!
//! The recording's joint lifetimes give the moments. If it has none, the whole run is one moment,
//! in which each byte and word has its mean risk.

use smallvec::SmallVec;

use super::word::CodeWord;
use super::{MemoryRow, ProtectedMemory, overlap};
use crate::derating::protection::{ByteRisk, DecoderChecks, MASKED, RowMoment, RowRisks, WordRisk};
use crate::derating::tally::{ByteRun, FateId, UpsetClass};
use crate::exposure::{NextAccess, RowHistory};

impl<'a> ProtectedMemory<'a> {
    /// Also lowers the row's `alike_to` to where the joint lifetimes change. `is_whole` tells
    /// whether the row lies within the bytes that the protection is tried on.
    pub(super) fn risks(&self, row: &mut MemoryRow<'_>, is_whole: bool) -> RowRisks<'a> {
        let size = self.shape.bytes() as u64;
        let mut stretches: SmallVec<[Option<&ByteRun>; 8]> = SmallVec::new();
        for stretch in row.stretches {
            stretches.extend(overlap(&stretch.offsets, &row.offsets).map(|_| Some(stretch)));
        }
        stretches.resize(self.shape.bytes(), None);
        let histories = self.harmed.run.rows(self.memory, self.shape);
        let history = Option::as_ref(&histories).map(|all| all.at(row.offsets.start / size));
        if let Some((_, alike_to)) = history {
            row.alike_to = row.alike_to.min(alike_to.saturating_mul(size));
        }
        let moments = match history.filter(|(history, _)| history.len() > 1) {
            Some((history, _)) => self.moments(row, &stretches, history),
            None => {
                let bytes = stretches.iter().map(|it| it.map(|it| self.mean_risk(it)));
                let words = row.words.iter().map(|word| word.as_ref().map(mean_check));
                let bytes = bytes.map(Option::unwrap_or_default).collect();
                vec![RowMoment {
                    share: 1.0,
                    bytes,
                    words: words.map(Option::unwrap_or_default).collect(),
                }]
            }
        };
        let is_settled = is_whole || self.applied.design.is_some();
        RowRisks { moments, alarms_count: self.harmed.alarms_count, is_settled }
    }

    fn risk(&self, stretch: &ByteRun, id: FateId) -> ByteRisk<'a> {
        let (run, harm) = (self.harmed.run, &self.harmed.harms[id as usize]);
        let fate = run.tally.fates[id as usize];
        // In lockstep, each upset that is read is a detection.
        let is_compared = run.basis.platform.memories[self.memory].is_in_lockstep;
        let chance = if is_compared { 1.0 } else { harm.estimate.counted.value.max(MASKED) };
        ByteRisk {
            estimate: fate.estimate.map_or(0.0, |_| chance),
            at_most: if is_compared { 1.0 } else { harm.any_error },
            object: run.basis.owner(stretch),
            readers: fate
                .estimate
                .map_or(&[], |class| run.basis.task_ids.sets.tasks(class.readers)),
            likeliest: fate.estimate,
            class: fate.at_worst.ok().flatten().map(|class| UpsetClass {
                modes: run.basis.evidence.without_copies(class.modes),
                ..class
            }),
        }
    }

    fn mean_risk(&self, stretch: &ByteRun) -> ByteRisk<'a> {
        let mut mean =
            ByteRisk { object: self.harmed.run.basis.owner(stretch), ..Default::default() };
        let window = u128::from(self.harmed.run.window().length.as_ps());
        for &(fate, time) in &stretch.fates {
            let risk = self.risk(stretch, fate);
            if time == window * u128::from(stretch.bytes) {
                return risk;
            }
            let share = stretch.share(time, self.harmed.run.length());
            mean.estimate += share * risk.estimate;
            mean.at_most += share * risk.at_most;
        }
        mean.at_most = mean.at_most.max(self.harmed.run.divergent_share(stretch));
        mean
    }

    /// `stretches` has that of each byte in the row.
    fn moments(
        &self,
        row: &MemoryRow<'_>,
        stretches: &[Option<&ByteRun>],
        history: &RowHistory,
    ) -> Vec<RowMoment<'a>> {
        let moments = history.iter().map(|(state, time)| {
            let bytes = stretches.iter().zip(&state.bytes).map(|(&stretch, piece)| {
                let (_, fate) = stretch?.pieces.iter().find(|(known, _)| known == piece)?;
                Some(self.risk(stretch?, *fate))
            });
            let bytes: SmallVec<[ByteRisk<'a>; 8]> = bytes.map(Option::unwrap_or_default).collect();
            let words = row.words.iter().zip(&state.words).zip(bytes.chunks(self.shape.word_bytes));
            let words = words.map(|((word, &next), bytes)| {
                let Some(word) = word else { return WordRisk::default() };
                let is_checked = |checks: &DecoderChecks| {
                    next == NextAccess::Check || (next == NextAccess::None && checks.sees_last)
                };
                // The outside world's reads of an output need not be in the stream.
                let is_read = bytes.iter().any(|byte| byte.estimate > 0.0);
                let may_be_read = is_read || bytes.iter().any(|byte| byte.class.is_some());
                WordRisk {
                    estimate: f64::from(is_checked(&word.checks) || is_read),
                    at_most: word
                        .with_missing(f64::from(is_checked(&word.at_worst) || may_be_read)),
                    scrubbed: 0.0,
                }
            });
            let words = words.collect();
            RowMoment { share: *time as f64 / self.harmed.run.length(), bytes, words }
        });
        let mut moments = Vec::from_iter(moments);
        for (index, word) in row.words.iter().enumerate() {
            word.iter().for_each(|word| add_scrubber(&mut moments, index, mean_check(word)));
        }
        moments
    }
}

fn mean_check(word: &CodeWord<'_>) -> WordRisk {
    WordRisk {
        estimate: word.checks.reported(),
        at_most: word.with_missing(word.at_worst.reported()),
        scrubbed: 0.0,
    }
}

/// Spreads what a word's `mean` has beyond its accesses over the moments at which none checks it.
fn add_scrubber(moments: &mut [RowMoment<'_>], word: usize, mean: WordRisk) {
    let beyond = |of: fn(&WordRisk) -> f64| {
        let checked: f64 = moments.iter().map(|it| it.share * of(&it.words[word])).sum();
        if of(&mean) > checked + 1e-12 { (of(&mean) - checked) / (1.0 - checked) } else { 0.0 }
    };
    let (estimate, at_most) = (beyond(|it| it.estimate), beyond(|it| it.at_most));
    for risk in moments.iter_mut().map(|moment| &mut moment.words[word]) {
        risk.scrubbed = at_most * (1.0 - risk.at_most);
        risk.estimate += estimate * (1.0 - risk.estimate);
    }
}
