//! When a decoder gets to see an upset in a word, and how long upsets have piled up by then.

use super::pile_up::ByOrder;
use crate::exposure::{WordHistory, half_square};
use crate::spec::platform::Scheme;
use crate::trace::Window;
use crate::units::{Duration, Hours, Ser};

const PS_PER_HOUR: f64 = 3.6e15;

/// What clears a word of its upsets, beside writes. Times are picoseconds.
#[derive(Clone, Copy)]
pub(crate) struct ScrubPolicy {
    write_back: bool,
    /// Infinite if there is no scrubber.
    scrub: f64,
    /// Whether the scrubber stands still in this mode. It still finds what has piled up by then.
    is_paused: bool,
    uptime: f64,
}

/// What happens to a word beyond its recorded accesses.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct BeyondRecording {
    /// The outside world or another mode will check what the run leaves in it.
    pub(crate) checked: bool,
    pub(crate) retained: bool,
    /// What its last write stored may stay there until the power goes off.
    pub(crate) stays: bool,
    /// The largest share of the time for which any of its bytes is live.
    pub(crate) live: f64,
}

/// Shares of the run's time.
#[derive(Clone, Copy)]
pub(crate) struct DecoderChecks {
    /// That in which an upset will meet the decoder.
    pub(crate) seen: f64,
    /// The part of that in which it does so on a clean line of a cache. The line is then fetched
    /// again, so a detection is a cure.
    pub(crate) cured: f64,
    /// Whether that holds for an upset after its last access.
    pub(crate) sees_last: bool,
    /// Over `seen`, the mean picoseconds since the word was last cleared, and last checked.
    age: f64,
    unchecked_for: f64,
}

/// Seen time, in picoseconds, by what is known of its age.
#[derive(Clone, Copy, Default)]
struct DataAges {
    /// Time that lies after a clearing within the run, and ∫ age over it.
    fresh: f64,
    squares: f64,
    /// Time in which the word has not been cleared since the power came on.
    old: f64,
}

impl ScrubPolicy {
    pub(crate) fn new(scheme: &Scheme, uptime: Hours) -> Self {
        let scrub = scheme.scrub.map_or(f64::INFINITY, |scrub| scrub.0 * PS_PER_HOUR);
        Self {
            write_back: scheme.write_back,
            scrub,
            is_paused: false,
            uptime: uptime.0 * PS_PER_HOUR,
        }
    }

    pub(crate) fn paused(self, is_paused: bool) -> Self {
        Self { is_paused, ..self }
    }

    /// Whether a scrubber visits every word more often than once in this time.
    pub(crate) fn comes_within(self, time: Duration) -> bool {
        self.scrub < time.as_ps() as f64
    }

    /// The mean age of a word that is never rewritten.
    fn oldest(self) -> f64 {
        (if self.is_paused { self.uptime } else { self.scrub.min(self.uptime) }) / 2.0
    }

    /// The checks of a word of which nothing is known.
    pub(crate) fn worst_checks(self) -> DecoderChecks {
        let age = self.oldest();
        DecoderChecks { seen: 1.0, cured: 0.0, sees_last: true, age, unchecked_for: age }
    }

    fn mean(self, ages: DataAges) -> f64 {
        let fresh = ages.squares.min(ages.fresh * self.oldest());
        let time = ages.fresh + ages.old;
        if time > 0.0 { (fresh + ages.old * self.oldest()) / time } else { 0.0 }
    }

    /// Of unchecked gaps with this length and ∫ t dt, the time that a scrubber comes to first.
    fn scrubbed(self, length: f64, squares: f64) -> f64 {
        (squares / self.scrub).min(length)
    }
}

impl DataAges {
    /// Since each check of the word.
    fn between_checks(word: &WordHistory, window: Window) -> Self {
        let mut ages = Self { fresh: word.checked as f64, squares: word.checked_squares, old: 0.0 };
        let round = window.length.as_ps() - word.last + word.first;
        if word.early_check.is_some() && window.wraps {
            ages.fresh += round as f64;
            ages.squares += half_square(round);
        } else if word.early_check.is_some() {
            ages.old = word.first as f64;
        }
        ages
    }

    /// Since each write, over the same time.
    fn between_writes(word: &WordHistory, window: Window, time: f64, stays: bool) -> Self {
        if !word.is_written() {
            return Self { old: time, ..Self::default() };
        }
        let (last, old) = match (word.early_check, window.wraps) {
            (Some(check), true) => (window.length.as_ps() + check, 0),
            (check, _) => (word.last, check.unwrap_or(0)),
        };
        let (young, old) = match (last - word.last_write, stays) {
            (since_write, true) => (0, old + since_write),
            (since_write, false) => (since_write, old),
        };
        let squares = word.written_squares + half_square(young);
        Self { fresh: (time - old as f64).max(0.0), squares, old: old as f64 }
    }

    /// Adds time at an age of `age`, or at the oldest.
    fn with(self, time: f64, age: Option<f64>) -> Self {
        let Some(age) = age else { return Self { old: self.old + time, ..self } };
        Self { fresh: self.fresh + time, squares: self.squares + time * age, ..self }
    }
}

impl DecoderChecks {
    pub(crate) fn new(
        word: &WordHistory,
        window: Window,
        beyond: BeyondRecording,
        scrubbing: ScrubPolicy,
    ) -> Self {
        let (length, tail) = (window.length.as_ps() as f64, window.length.as_ps() - word.last);
        let by_check = DataAges::between_checks(word, window);
        let recorded = by_check.fresh + by_check.old;
        let by_write = DataAges::between_writes(word, window, recorded, beyond.stays);
        let opens_checked = word.early_check.is_some();
        let wraps_checked = window.wraps && opens_checked;
        let tail_checked = beyond.checked || (beyond.retained && opens_checked);
        let later = if tail_checked && !wraps_checked { tail as f64 } else { 0.0 };
        // The outside world's reads of an output need not be in the stream.
        let checked = (recorded + later).max(beyond.live * length);

        let scrubbed = if word.is_touched() {
            let head = if opens_checked { 0 } else { word.first };
            let tail = if tail_checked || wraps_checked { 0 } else { tail };
            let ends = match window.wraps {
                true => half_square(head + tail),
                false => half_square(head) + half_square(tail),
            };
            scrubbing.scrubbed((length - checked).max(0.0), word.unchecked_squares + ends)
        } else {
            // It waits for the scrubber until the power goes off.
            (length - checked).max(0.0) * (scrubbing.uptime / 2.0 / scrubbing.scrub).min(1.0)
        };
        let is_renewed = word.is_written() && !beyond.stays && (window.wraps || !beyond.retained);
        let age = is_renewed.then_some(length);
        let mean = |ages: DataAges| scrubbing.mean(ages.with(checked - recorded + scrubbed, age));
        let seen = ((checked + scrubbed) / length).min(1.0);
        Self {
            seen,
            cured: 0.0,
            sees_last: tail_checked || wraps_checked,
            age: mean(if scrubbing.write_back { by_check } else { by_write }),
            unchecked_for: mean(by_check),
        }
    }

    /// The same checks, of a word whose age is unknown.
    pub(crate) fn at_oldest(self, scrubbing: ScrubPolicy) -> Self {
        let Self { age, unchecked_for, .. } = scrubbing.worst_checks();
        Self { age, unchecked_for, ..self }
    }

    /// The same checks in a cache, which has the word for the share `held` of the time, and checks
    /// it on a clean line for the share `clean`.
    pub(crate) fn in_cache(self, held: f64, clean: f64) -> Self {
        let seen = self.seen.min(held);
        Self { seen, cured: clean.min(seen), ..self }
    }

    /// The share of the time in which an upset that the code detects raises an alarm.
    pub(crate) fn reported(&self) -> f64 {
        self.seen - self.cured
    }

    /// The factor for each entry of a [`ByOrder`].
    pub(crate) fn factors(&self, ser: Ser) -> ByOrder {
        let upsets = |age: f64| ser.per_hour() * age / PS_PER_HOUR;
        // An age that rises evenly from 0 has a mean square of 4/3 of its mean's.
        [upsets(self.age), upsets(self.unchecked_for), 4.0 / 3.0 * upsets(self.age).powi(2)]
    }

    /// The most that those can be for bytes that are `live` for only a share of the time, which
    /// may be just the time in which the word is oldest.
    pub(crate) fn factors_at_most(&self, ser: Ser, live: f64) -> ByOrder {
        let crowding = if live > 0.0 { (self.seen / live).max(1.0) } else { 1.0 };
        self.factors(ser).map(|factor| factor * crowding)
    }
}
