//! Replaces the harm that the tasks' own probabilities give with that which was measured by origin.
//!
//! Each outcome of an origin has a probability of harm: 1 if it fails or shows a wrong output, and
//! otherwise that of the graph from the tasks that its runs did not cover. The estimate is the mean
//! over the runs.
//!
//! No outcome is worse than the *ceiling*: the harm if no covered task masks anything. As a share
//! of that, the mean varies no more than a proportion does, so it has a Wilson interval. The bound
//! takes the upper end, and counts these at the ceiling:
//!
//! - runs whose error was unread at the end;
//! - runs that left it where a mode may find it, which the measurement did not follow;
//! - live time beyond that which the runs were drawn from.

use std::collections::BTreeMap;
use std::iter::zip;

use super::{ClassHarm, ClassSolver, HarmRates, LEVELS};
use crate::derating::Settings;
use crate::derating::basis::RecordedRun;
use crate::derating::flow::{Caution, ErrorFlow, FlowNode};
use crate::derating::measured::{BOUND_Z, Origin, OriginOutcome, has_task_graph};
use crate::derating::tally::{ModeSet, UpsetClass};
use crate::units::estimate::{Estimate, Z};

/// Live times that differ by less than this share are the same.
const ROUNDING: f64 = 1e-9;
/// Tells the random streams of outcomes from those of classes.
const STREAMS: u64 = 1 << 47;

/// An origin, and the upsets of a run that it stands for.
struct MatchedOrigin<'a> {
    origin: &'a Origin,
    /// Each of their fates, with its class.
    fates: Vec<(usize, UpsetClass)>,
    live_bytes: f64,
}

/// Applies the measured origins to `harms`, which has an entry for each fate of the run.
pub(super) fn apply(
    run: RecordedRun<'_>,
    flow: &ErrorFlow<'_>,
    settings: Settings,
    harms: &mut [ClassHarm],
) {
    let all = matched(run, flow);
    let count = all.iter().map(|it| it.origin.outcomes.len() as u64).sum();
    for (number, matched) in (0..).zip(&all) {
        let stream = (run.view.mode as u64) << 48 | STREAMS | number << 20;
        let solver = OriginSolver {
            run,
            flow,
            matched,
            class: ClassSolver { flow, settings, count, stream },
        };
        let Some(measured) = solver.solve(harms) else { continue };
        for &(fate, _) in &matched.fates {
            let any_error = harms[fate].at(Caution::AnyError);
            harms[fate] = measured;
            harms[fate].at_most[LEVELS.len() - 1] = any_error;
        }
    }
}

fn matched<'a>(run: RecordedRun<'a>, flow: &ErrorFlow<'_>) -> Vec<MatchedOrigin<'a>> {
    if run.basis.measured.is_empty() {
        return Vec::new();
    }
    let mut times = vec![0; run.tally.fates.len()];
    for &(fate, time) in run.tally.stretches.iter().flatten().flat_map(|stretch| &stretch.fates) {
        times[fate as usize] += time;
    }
    let mut all = BTreeMap::new();
    for (fate, class) in
        run.tally.fates.iter().enumerate().filter_map(|(at, it)| Some((at, it.estimate?)))
    {
        let Some((position, origin)) = run.basis.measured.find(run.view.mode, class, flow.task_ids)
        else {
            continue;
        };
        let blank = || MatchedOrigin { origin, fates: Vec::new(), live_bytes: 0.0 };
        let matched = all.entry((origin.object, position)).or_insert_with(blank);
        matched.fates.push((fate, class));
        matched.live_bytes += times[fate] as f64 / run.length();
    }
    all.into_values().collect()
}

struct OriginSolver<'a> {
    run: RecordedRun<'a>,
    flow: &'a ErrorFlow<'a>,
    matched: &'a MatchedOrigin<'a>,
    class: ClassSolver<'a>,
}

impl OriginSolver<'_> {
    /// `harms` is by fate, from the tasks' own probabilities. `None` if the origin does not apply.
    fn solve(&self, harms: &[ClassHarm]) -> Option<ClassHarm> {
        let MatchedOrigin { origin, fates, .. } = self.matched;
        let is_retained = |object: usize| self.flow.workload.objects[object].retained;
        let is_incomplete =
            |outcome| self.left(outcome).any(|it| is_retained(it) && self.has_unfollowed_heir(it));
        if self.is_overridden() || origin.outcomes.iter().any(is_incomplete) {
            return None;
        }
        let outcomes = (0..).zip(&origin.outcomes).map(|(index, it)| self.harm_of(it, index));
        let outcomes = Vec::from_iter(outcomes);
        let own = fates.iter().map(|&(fate, _)| &harms[fate]);
        let ceiling = own.chain(&outcomes).fold(ClassHarm::default(), ClassHarm::worse);
        let estimate = self.estimate(&outcomes, &ceiling);
        let upper = |level: Caution, counts_unread: bool| {
            let most = ceiling.at(level.max(Caution::Proven));
            let each = zip(&origin.outcomes, &outcomes).map(|(outcome, harm)| {
                let is_open =
                    (counts_unread && outcome.unread) || self.may_be_found(outcome, level);
                outcome.share * if is_open { most } else { harm.at(level) }
            });
            let upper = self.interval(each.sum(), most, BOUND_Z).high;
            if level == Caution::High { upper } else { self.proven(upper, most) }
        };
        let at_most = LEVELS.map(|level| upper(level, level > Caution::High));
        Some(ClassHarm { estimate, at_most, settled: upper(Caution::Proven, false), ..ceiling })
    }

    /// Whether the workload states probabilities for a covered task that these upsets can reach.
    fn is_overridden(&self) -> bool {
        let is_stated = |node: &FlowNode| {
            let &FlowNode::Read(task, object) = node else { return false };
            let effect = self.flow.task_ids.effect(task, object);
            self.matched.origin.covers(task) && effect.is_some_and(|effect| !effect.is_measured)
        };
        let mut classes = self.matched.fates.iter();
        classes
            .any(|&(_, class)| self.flow.of_upset(class, Caution::Estimate).1.iter().any(is_stated))
    }

    /// The modes in which the error meets tasks.
    fn modes(&self) -> ModeSet {
        self.matched
            .fates
            .iter()
            .fold(self.matched.origin.modes, |all, (_, class)| all | class.modes)
    }

    fn harm_of(&self, outcome: &OriginOutcome, index: u64) -> ClassHarm {
        let (struck, modes) = (self.matched.origin.object, self.modes());
        let solver = ClassSolver { stream: self.class.stream + index, ..self.class };
        solver.solve(|caution| self.flow.of_outcome(outcome, struck, modes, caution)).harm
    }

    /// The objects that may hold the error when an outcome's runs end.
    fn left<'a>(&self, outcome: &'a OriginOutcome) -> impl Iterator<Item = usize> + use<'a> {
        let is_unknown = self.matched.origin.readers.is_none() && !outcome.fail;
        let all = if is_unknown { self.flow.workload.objects.len() } else { 0 };
        outcome.left.iter().copied().chain(0..all)
    }

    /// Whether a mode that the runs did not follow reads what they have left in an object.
    fn has_unfollowed_heir(&self, object: usize) -> bool {
        let (workload, own) = (self.flow.workload, self.run.view.mode);
        let is_graph = |mode: usize| has_task_graph(&workload.modes[mode]);
        let stays_in_mode = self.modes() == 1 << own && self.matched.origin.readers.is_some();
        let has_seen_own = workload.modes.len() == 1 || (stays_in_mode && self.run.window().wraps);
        let is_followed = |mode: usize| {
            (mode == own && has_seen_own)
                || (workload.objects[object].retained && is_graph(mode) && is_graph(own))
        };
        self.flow.early_modes(object).any(|mode| !is_followed(mode))
    }

    /// Whether an outcome's runs have left the error where, at this level, someone may read it.
    fn may_be_found(&self, outcome: &OriginOutcome, level: Caution) -> bool {
        level >= Caution::Carried
            && self.left(outcome).any(|object| {
                (!self.flow.workload.objects[object].reloaded && self.has_unfollowed_heir(object))
                    || (level >= Caution::Complete
                        && !self.flow.knows_readers(object, self.modes()))
            })
    }

    /// The interval of a mean over the origin's runs, none of which can be above `most`.
    fn interval(&self, mean: f64, most: f64, z: f64) -> Estimate {
        if most <= 0.0 {
            return Estimate::default();
        }
        Estimate::of_share((mean / most).min(1.0), self.matched.origin.runs, z) * most
    }

    fn estimate(&self, outcomes: &[ClassHarm], ceiling: &ClassHarm) -> HarmRates {
        let mut mean = HarmRates::default();
        zip(&self.matched.origin.outcomes, outcomes)
            .for_each(|(it, harm)| mean.add(&harm.estimate, it.share));
        let widened = |mut part: Estimate, most: f64| {
            let [low, high] = [part.low, part.high].map(|end| self.interval(end, most, Z));
            part.widen(low.low, high.high);
            part
        };
        let (most, most_failure) = (ceiling.at(Caution::Proven), ceiling.most_failure);
        HarmRates {
            live: 1.0,
            failure: widened(mean.failure, most_failure),
            sdc: widened(mean.sdc, most),
            total: widened(mean.total, most),
            assumed: widened(
                mean.assumed,
                if mean.assumed.high > 0.0 { most_failure } else { 0.0 },
            ),
        }
    }

    /// What is proven of a `measured` upper end for the recorded run. Where that has less live time
    /// than the measurement had, all the measured harm may lie in what remains.
    fn proven(&self, measured: f64, most: f64) -> f64 {
        let (then, now) = (self.matched.origin.live_bytes, self.matched.live_bytes);
        if !self.matched.origin.holds_for(self.run.view, self.flow.workload) {
            most
        } else if (now - then).abs() <= ROUNDING * then {
            measured
        } else {
            ((measured * then + most * (now - then).max(0.0)) / now).min(most)
        }
    }
}
