//! (m,k)-firm constraints: whether the platform's faults can break one, and how often faults do.
//!
//! A *window* is k consecutive jobs of the task. It is broken if more than k − m of them fail.

use super::backlog::Backlog;
use super::demand::ResponseTime;
use super::drops::Drops;
use super::knock_on::Losses;
use super::response::ResponseAnalysis;
use crate::derating::mitigation::binomial;
use crate::spec::workload::timing::AtLeast;

/// The most faults in one episode that are looked for.
const MAX_FAULTS: u64 = 1000;

/// The probability that a window is broken.
///
/// `error` is the probability that a job fails by itself, and one fault spoils `in_a_row` jobs at
/// most. A window is broken by those failures alone, by one episode alone, or by an episode
/// together with another episode or such a failure.
pub(super) fn broken_share(constraint: AtLeast, error: f64, in_a_row: u64, losses: Losses) -> f64 {
    let (window, allowed) = (constraint.of, constraint.allowed());
    let (errors, lost) = (window as f64 * error, window as f64 * losses.lost);
    let by_errors = match in_a_row {
        1 => {
            (allowed + 1..=window).map(|count| binomial(window, count, [error, 1.0 - error])).sum()
        }
        _ if in_a_row > allowed => errors / (allowed + 1) as f64,
        _ => errors * errors / 2.0,
    };
    let by_any_cause = by_errors + losses.broken + lost * errors + lost * lost / 2.0;
    by_any_cause.min((errors + lost) / (allowed + 1) as f64).min(1.0)
}

/// What the platform's faults can do to the tasks that have a constraint.
pub(super) struct FirmAnalysis<'a> {
    analysis: &'a ResponseAnalysis<'a>,
    /// By slot, under those faults.
    responses: &'a [ResponseTime],
    backlog: Backlog<'a>,
    drops: Drops<'a>,
}

impl<'a> FirmAnalysis<'a> {
    /// Takes the response times without faults, and those with the platform's.
    pub(super) fn new(
        analysis: &'a ResponseAnalysis<'a>,
        normal: &[ResponseTime],
        responses: &'a [ResponseTime],
    ) -> Self {
        let before_a_fault = if analysis.faults.gap.is_some() { responses } else { normal };
        let drops = Drops::new(analysis, before_a_fault);
        Self { analysis, backlog: Backlog::new(analysis), drops, responses }
    }

    /// The most jobs of one window that fail.
    pub(super) fn most_lost(&self, slot: usize, constraint: AtLeast) -> u64 {
        let (analysis, own) = (self.analysis, &self.analysis.tasks[slot]);
        let (response, burst) = (self.responses[slot], analysis.faults.burst.as_ps());
        let active = response.map_or(u64::MAX, |response| response - own.offset);
        let survives =
            analysis.faults.most_within(active.saturating_add(burst)) <= own.tolerated_faults;
        let spoilt = if survives { 0.0 } else { analysis.jobs_spoilt(own, response) as f64 };
        let Some(episode) = self.episode(slot) else { return constraint.of };
        // An instant spoils the job that it overruns. A burst spoils others beside it.
        let each = if burst > 0 { spoilt + episode.lost } else { spoilt.max(episode.lost) };
        // A job that ends late keeps its window open for longer.
        let window = own.period as f64 * constraint.of as f64 + burst as f64 + episode.time;
        // The jobs of a sporadic task may lie so far apart that each meets a fault.
        let window = if own.sporadic { u64::MAX } else { window as u64 };
        (analysis.faults.most_within(window) as f64 * each).min(constraint.of as f64) as u64
    }

    /// `None` if faults may come too often for an episode to end.
    fn episode(&self, slot: usize) -> Option<WorstEpisode> {
        let (analysis, tasks) = (self.analysis, self.analysis.tasks);
        let (is_late, drops) = (!tasks[slot].is_met(self.responses[slot]), self.drops.of(slot));
        let is_droppable = drops.iter().any(|one| one.is_possible());
        if !is_late && !is_droppable {
            return Some(WorstEpisode { lost: 0.0, time: 0.0 });
        }
        let matters = |&it: &usize| drops[it].is_possible() || self.backlog.can_delay(it, slot);
        let sources = Vec::from_iter((0..tasks.len()).filter(matters));
        let overruns = sources.iter().map(|&source| {
            let jobs = analysis.jobs_spoilt(&tasks[source], self.responses[source]);
            tasks[source].longest_overrun().saturating_mul(jobs)
        });
        let is_burst = analysis.faults.burst.as_ps() > 0;
        let overrun = overruns.fold(0, if is_burst { u64::saturating_add } else { u64::max });
        let drain = self.backlog.drain_of_all(&sources);
        let time = |faults: u64| faults as f64 * drain.time.at(overrun as f64);
        let faults =
            (1..=MAX_FAULTS).find(|&it| analysis.faults.most_within(time(it) as u64) <= it);
        let faults = faults.filter(|_| drain.is_proven)?;
        let overrun = overrun.saturating_mul(faults);
        let late = if is_late { self.backlog.late_jobs(slot)(overrun) } else { 0.0 };
        let dropped = drops.iter().map(|one| one.lost(overrun)).fold(0.0, f64::max);
        Some(WorstEpisode { lost: late + dropped * faults as f64, time: time(faults) })
    }
}

/// The jobs that one episode can cost a task by lateness and drops, and its picoseconds.
struct WorstEpisode {
    lost: f64,
    time: f64,
}
