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
//!
//! A run that a safety mechanism has ended counts as detected. If that was too late for the goal,
//! it counts as what the same fault did without the mechanism. A repair shows only as a masked run,
//! so where the mechanism that repairs an object is left out, that object's origins do not apply.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::iter::{successors, zip};

use super::{ClassHarm, ClassSolver, LEVELS};
use crate::derating::basis::RecordedRun;
use crate::derating::flow::{Caution, ErrorFlow, FlowNode};
use crate::derating::measured::{BOUND_Z, Detection, Origin, OriginOutcome, has_task_graph};
use crate::derating::propagation::WorkShare;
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

/// Applies the measured origins to `harms`, which has an entry for each fate of the run. Returns
/// the origin that now stands for each fate.
pub(super) fn apply<'a>(
    run: RecordedRun<'a>,
    classes: ClassSolver<'_>,
    harms: &mut [ClassHarm],
) -> Vec<Option<&'a Origin>> {
    let (flow, mut applied) = (classes.flow, vec![None; harms.len()]);
    let all = matched(run, flow);
    let count = all.iter().map(|it| it.origin.outcomes.len() as u64).sum::<u64>().max(1);
    for (number, matched) in (0..).zip(&all) {
        let class = ClassSolver { work: WorkShare { count, ..classes.work }, ..classes };
        let class = class.with_stream(STREAMS | number << 20);
        let solver = OriginSolver { run, flow, matched, class };
        let Some(measured) = solver.solve(harms) else { continue };
        for &(fate, _) in &matched.fates {
            let own = std::mem::replace(&mut harms[fate], measured.clone());
            harms[fate].take_levels(Caution::AnyError, &own);
            if run.tally.fates[fate].at_worst.is_err() {
                harms[fate].fail_from(Caution::Carried);
            }
            applied[fate] = Some(matched.origin);
        }
    }
    applied
}

fn matched<'a>(run: RecordedRun<'a>, flow: &ErrorFlow<'_>) -> Vec<MatchedOrigin<'a>> {
    if run.basis.measured.is_empty() {
        return Vec::new();
    }
    let mut times = vec![0; run.tally.fates.len()];
    for (fate, time) in run.tally.all_stretches().flat_map(|stretch| stretch.fates) {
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
        let runs = Vec::from_iter(origin.outcomes.iter().map(|outcome| self.judged(outcome)));
        let is_incomplete = |run: &Cow<'_, OriginOutcome>| {
            self.left(run).any(|it| is_retained(it) && self.has_unfollowed_heir(it))
        };
        if self.is_overridden() || self.includes_omitted_repair() || runs.iter().any(is_incomplete)
        {
            return None;
        }
        let outcomes = Vec::from_iter((0..).zip(&runs).map(|(index, it)| self.harm_of(it, index)));
        let own = fates.iter().map(|&(fate, _)| &harms[fate]);
        let ceiling = own.chain(&outcomes).fold(ClassHarm::default(), ClassHarm::worse);
        let upper = |at: fn(&ClassHarm, Caution) -> f64, level: Caution, counts_unread: bool| {
            let most = at(&ceiling, level.max(Caution::Proven));
            let each = zip(zip(&origin.outcomes, &runs), &outcomes).map(|((all, run), harm)| {
                let is_open = (counts_unread && run.unread) || self.may_be_found(run, level);
                all.share * if is_open { most } else { at(harm, level) }
            });
            let upper = self.interval(each.sum(), most, BOUND_Z).high;
            if level == Caution::High { upper } else { self.proven(upper, most) }
        };
        let bounds = |at| LEVELS.map(|level| upper(at, level, level > Caution::High));
        Some(ClassHarm {
            at_most: bounds(ClassHarm::at),
            failure_at_most: bounds(ClassHarm::failure_at),
            settled: upper(ClassHarm::at, Caution::Proven, false),
            ..self.mean(&outcomes, &ceiling)
        })
    }

    /// What some runs count as: without the mechanisms that are omitted, or too late for the goal.
    fn judged<'a>(&self, outcome: &'a OriginOutcome) -> Cow<'a, OriginOutcome> {
        let (flow, Some(Detection { mechanism, latency, without })) =
            (self.flow, &outcome.detection)
        else {
            return Cow::Borrowed(outcome);
        };
        let is_withdrawn = flow.workload.mechanisms[*mechanism].is_withdrawn;
        let is_omitted = is_withdrawn || flow.omitted.has(*mechanism);
        match without {
            _ if !is_omitted && (flow.alarms_count() || flow.handles(*latency)) => {
                Cow::Borrowed(outcome)
            }
            Some(without) => self.judged(without),
            None => {
                let is_late = !flow.alarms_count() && !flow.handles(*latency);
                let fail = outcome.fail || is_late || is_withdrawn || flow.omitted.untried_fails;
                Cow::Owned(OriginOutcome { fail, detection: None, ..outcome.clone() })
            }
        }
    }

    /// Whether the workload states probabilities for a covered task that these upsets can reach.
    fn is_overridden(&self) -> bool {
        let is_stated = |node: &FlowNode| {
            let &FlowNode::Read(task, object) = node else { return false };
            let effect = self.flow.task_ids.effect(task, object);
            self.matched.origin.covers(task) && effect.is_some_and(|effect| !effect.is_measured)
        };
        self.matched.fates.iter().any(|&(_, class)| {
            let start = self.flow.start_of_upset(class);
            self.class.head(&start, Caution::Estimate).contents.has_stated
                && self.flow.graph(&start, Caution::Estimate).1.iter().any(is_stated)
        })
    }

    /// Whether its runs include the repairs of a mechanism that is to earn no credit.
    fn includes_omitted_repair(&self) -> bool {
        let (flow, origin) = (self.flow, self.matched.origin);
        let readers = self.matched.fates.iter().flat_map(|it| flow.task_ids.members(it.1.readers));
        let entries = readers
            .filter(|&task| origin.covers(task))
            .filter_map(|task| flow.task_ids.effect(task, Some(origin.object)));
        let mut mechanisms = entries
            .filter(|entry| entry.is_repair)
            .filter_map(|entry| flow.workload.mechanisms.get_full(entry.mechanism.as_ref()?));
        mechanisms.any(|(position, _, own)| own.is_withdrawn || flow.omitted.has(position))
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
        let solver = self.class.with_stream(index);
        let solve = |outcome: &OriginOutcome| {
            solver.solve(&self.flow.start_of_outcome(outcome, struck, modes))
        };
        let Some(Detection { mechanism, latency, without }) = &outcome.detection else {
            return solve(outcome);
        };
        // What another mechanism would have caught is followed on to its end.
        let further =
            successors(without.as_deref(), |it| it.detection.as_ref()?.without.as_deref());
        let last = further.last().unwrap_or(outcome);
        // A false stop is one that was seen to be masked without any mechanism.
        let unchecked = if last.detection.is_some() { 1.0 } else { solve(last).unchecked };
        let latencies = [(*latency, 1.0)].into();
        // A hang that a watchdog has ended is no failure.
        let harm = solve(&OriginOutcome { fail: false, ..outcome.clone() });
        let harm =
            harm.detected_by(*mechanism, 1.0 - unchecked, &latencies, self.flow.alarms_count());
        ClassHarm { unchecked, ..harm }
    }

    /// The objects that may hold the error when an outcome's runs end.
    fn left<'a>(&self, outcome: &'a OriginOutcome) -> impl Iterator<Item = usize> + use<'a> {
        let has_ended = outcome.fail || outcome.detection.is_some();
        let is_unknown = self.matched.origin.readers.is_none() && !has_ended;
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

    /// The estimates over all the runs, with no bounds.
    fn mean(&self, outcomes: &[ClassHarm], ceiling: &ClassHarm) -> ClassHarm {
        let mut mean = ClassHarm::default();
        for (OriginOutcome { share, .. }, harm) in zip(&self.matched.origin.outcomes, outcomes) {
            mean.estimate.add(&harm.estimate, *share);
            mean.detections.add(&harm.detections, *share);
            mean.unchecked += harm.unchecked * share;
        }
        let widen = |part: &mut Estimate, most: f64| {
            let [low, high] = [part.low, part.high].map(|end| self.interval(end, most, Z));
            part.widen(low.low, high.high);
        };
        let (most, most_failure) =
            (ceiling.at(Caution::Proven), ceiling.failure_at(Caution::Proven));
        let if_seen = |part: Estimate, most: f64| if part.high > 0.0 { most } else { 0.0 };
        let (assumed, detected) =
            (if_seen(mean.estimate.assumed, most_failure), if_seen(mean.estimate.detected, 1.0));
        let limits = [most_failure, most, most, assumed, detected, most];
        zip(mean.estimate.parts(), limits).for_each(|(part, most)| widen(part, most));
        mean.detections.0.values_mut().for_each(|rates| widen(&mut rates.chance, 1.0));
        mean.estimate.live = 1.0;
        mean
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
