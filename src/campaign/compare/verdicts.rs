//! Holds what a campaign has measured to the analysis's bounds, and to budgets.
//!
//! A measurement *refutes* a bound if it lies above it by more than chance explains. That is tested
//! for the mission, each goal, each mode, and each object to which both book the same strikes. On a
//! platform with caches, it is also tested for each memory and array.
//!
//! A budget is met only if the measurement and the analysis agree that it is. A run has one fault,
//! so it shows neither pile-up nor data that the workload fails to declare, and only the bound
//! covers those. An error that was unread when its run ended counts against the budget. Runs that
//! were judged by earlier rules show no budget to be met.

use rustc_hash::FxHashSet;

use super::Comparison;
use crate::campaign::RunRecord;
use crate::campaign::endings::RunEnding;
use crate::campaign::result::{BoundScope, Refutation};
use crate::campaign::tally::RunSample;
use crate::source::fault::{FaultKind, Outcome, sites};
use crate::spec::Platform;
use crate::spec::platform::MemoryRole;
use crate::spec::workload::Object;
use crate::units::{Address, AddressRange, Fit};
use crate::verdict::{BudgetVerdict, MeasuredBudget};

/// The chance that a campaign refutes any bound, if all of them hold.
const FALSE_ALARM: f64 = 0.001;

/// Whether a campaign of this kind injects the very upsets that the analysis counts.
pub(crate) fn has_real_upsets(platform: &Platform, kind: FaultKind) -> bool {
    let is_single = |memory| sites::flips_one_cell(memory, FaultKind::Strikes);
    kind == FaultKind::Strikes
        || (kind == FaultKind::Flips && platform.memories.values().all(is_single))
}

/// Whether no strike and no code word joins an object to its neighbours. A campaign books a strike
/// to its first cell, and the analysis to the bytes that it spoils.
fn stands_alone(platform: &Platform, object: &Object) -> bool {
    let is_edge = |address: Address| {
        platform.memories.values().all(|memory| {
            let cache = memory.role.cache().map(|cache| &platform.caches[cache]);
            let offset = match (memory.role, cache) {
                (MemoryRole::CacheData { .. }, Some(cache)) => {
                    let is_held = cache.cacheable.iter().any(|it| it.contains(&address.0));
                    is_held.then(|| cache.offset_of(address.0))
                }
                _ => {
                    let rest = AddressRange::between(address, memory.span.end());
                    let offsets = memory.layout().offsets_within(rest);
                    memory
                        .span
                        .offset_of(address, 1)
                        .and((!offsets.is_empty()).then_some(offsets.start))
                }
            };
            let Some(offset) = offset else { return true };
            let (regions, single) =
                (memory.regions(), sites::flips_one_cell(memory, FaultKind::Strikes));
            let (_, own) = &regions[regions.partition_point(|(region, _)| region.end <= offset)];
            (single && own.code.is_none())
                || sites::row_extent(memory, &regions, offset, single).start == offset
        })
    };
    is_edge(object.span.base()) && is_edge(object.span.end())
}

/// What a run shows of a safety goal, or of the mission.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum RunHarm {
    None,
    /// The error was unread, or it is not known which outputs were wrong.
    Possible,
    Certain,
}

/// One bound, and the runs that can refute it.
struct BoundTest<'a> {
    scope: BoundScope,
    name: Option<&'a str>,
    bound: Fit,
    sample: RunSample<'a>,
    goal: Option<usize>,
}

impl<'a> Comparison<'a> {
    /// What a run shows of a goal, or else of the mission, for which a detection is harm too.
    pub(super) fn harm(&self, run: &RunRecord, goal: Option<usize>) -> RunHarm {
        let own = self.harm_of(run.endings.own, run, goal);
        // A late detection does no harm where the fault by itself does none.
        let alone = run.endings.undetected().filter(|_| own == RunHarm::Possible);
        alone.map_or(own, |ending| self.harm_of(ending, run, goal))
    }

    /// The same for one `ending` of that run's fault.
    pub(super) fn harm_of(
        &self,
        ending: RunEnding,
        run: &RunRecord,
        goal: Option<usize>,
    ) -> RunHarm {
        let (platform, workload) = (&self.campaign.system.platform, &self.campaign.system.workload);
        let Some((index, goal)) = goal.map(|index| (index, &workload.goals[index])) else {
            return match ending.outcome {
                Outcome::Unread => RunHarm::Possible,
                outcome if outcome.is_harm() => RunHarm::Certain,
                _ => RunHarm::None,
            };
        };
        let holds = |&memory: &usize| {
            platform.memories[memory].layout().offset_of(run.fault.address).is_some()
        };
        let is_violated = ending.goals.is_some_and(|it| it.violated >> index & 1 == 1);
        let outputs = || workload.objects.values().filter(|it| it.is_output()).count();
        match (ending.outcome, ending.goals) {
            _ if !goal.memories.iter().any(holds) => RunHarm::None,
            (Outcome::Masked | Outcome::Corrected, _) => RunHarm::None,
            (Outcome::Unread, _) => RunHarm::Possible,
            (Outcome::Sdc, Some(_)) if is_violated => RunHarm::Certain,
            (Outcome::Sdc, Some(harm)) if !harm.is_unread => RunHarm::None,
            (Outcome::Sdc, None) if goal.outputs.len() == outputs() => RunHarm::Certain,
            (Outcome::Sdc, _) => RunHarm::Possible,
            (Outcome::Detected, _) if goal.reacts_in_time() => {
                match (ending.detection.map(|it| it.latency), is_violated) {
                    (Some(Some(latency)), _) if goal.handles(latency) => RunHarm::None,
                    (Some(Some(_)), true) => RunHarm::Certain,
                    (Some(_), _) | (None, true) => RunHarm::Possible,
                    (None, false) => RunHarm::None,
                }
            }
            _ => RunHarm::Certain,
        }
    }

    fn tests(&self) -> Vec<BoundTest<'a>> {
        let Self { campaign, population, runs, analysis, .. } = *self;
        let (system, figures) = (campaign.system, &analysis.mission.figures);
        let test =
            |scope, name, bound, sample| BoundTest { scope, name, bound, sample, goal: None };
        let all = || population.sample(runs, |_| true, 1.0);
        let mut tests = vec![test(BoundScope::Mission, None, figures.bound, all())];
        for (index, goal) in analysis.goals.iter().enumerate() {
            let bound = Fit((goal.bound.0 - analysis.charged_fit.0).max(goal.residual.0));
            let test = test(BoundScope::Goal, Some(&goal.name), bound, all());
            tests.push(BoundTest { goal: Some(index), ..test });
        }
        let modes = campaign.modes().into_iter().zip(&analysis.modes);
        for (golden, mode) in modes.filter(|(it, _)| it.weight > 0.0 && analysis.modes.len() > 1) {
            let sample = population.sample(runs, |it| it.mode == mode.name, 1.0 / golden.weight);
            tests.push(test(BoundScope::Mode, Some(&mode.name), mode.figures.bound, sample));
        }
        for row in figures.memories.iter().filter(|_| !system.platform.caches.is_empty()) {
            let sample = population.sample(runs, |it| it.memory.as_ref() == Some(&row.name), 1.0);
            tests.push(test(BoundScope::Memory, Some(&row.name), row.bound, sample));
        }
        let harmful = runs.iter().filter(|run| run.outcome().is_harm());
        let harmful = harmful.map(|run| &population.strata[run.fault.stratum as usize].object);
        let harmful = FxHashSet::from_iter(harmful);
        for row in figures.objects.iter().filter(|row| harmful.contains(&row.name)) {
            let object = system.workload.objects.get(&row.name);
            if object.is_some_and(|object| stands_alone(&system.platform, object)) {
                let sample = population.sample(runs, |it| it.object == row.name, 1.0);
                tests.push(test(BoundScope::Object, Some(&row.name), row.bound, sample));
            }
        }
        tests
    }

    /// The bounds that the measurement refutes.
    pub(crate) fn refutations(&self) -> Vec<Refutation> {
        let Self { campaign, analysis, .. } = *self;
        if !has_real_upsets(&campaign.system.platform, campaign.options.kind) {
            return Vec::new();
        }
        // An object with no harmful run needs no test, but it counts as a comparison.
        let others =
            analysis.goals.len() + analysis.modes.len() + analysis.mission.figures.objects.len();
        let platform = &campaign.system.platform;
        let memories = if platform.caches.is_empty() { 0 } else { platform.memories.len() };
        let risk = FALSE_ALARM / (1 + others + memories) as f64;
        let refuted = self.tests().into_iter().filter_map(
            |BoundTest { scope, name, bound, sample, goal }| {
                let harms = |run: &RunRecord| self.harm(run, goal) == RunHarm::Certain;
                sample.exceeds(bound, risk, harms).then(|| Refutation {
                    scope,
                    name: name.map(str::to_owned),
                    measured: sample.total(self.rule, harms),
                    bound,
                })
            },
        );
        refuted.collect()
    }

    /// The verdict on each goal's own budget, and on `max_fit` for each goal or else the mission.
    pub(crate) fn budgets(&self, max_fit: Option<Fit>, refuted: bool) -> Vec<MeasuredBudget> {
        let goals = self.analysis.goals.iter().enumerate();
        let of_goals = goals.flat_map(|(index, goal)| {
            goal.budget.into_iter().chain(max_fit).map(move |budget| (budget, Some(index)))
        });
        let of_mission = max_fit.filter(|_| self.analysis.goals.is_empty()).map(|it| (it, None));
        of_goals
            .chain(of_mission)
            .map(|(budget, goal)| self.budget(budget, goal, refuted))
            .collect()
    }

    /// The verdict on one budget. `refuted` tells whether the measurement refutes any bound.
    pub(crate) fn budget(
        &self,
        max_fit: Fit,
        goal: Option<usize>,
        refuted: bool,
    ) -> MeasuredBudget {
        let Self { population, runs, is_outdated, rule, analysis, .. } = *self;
        let (sample, Fit(charged)) = (population.sample(runs, |_| true, 1.0), analysis.charged_fit);
        let [measured, possible] = [RunHarm::Certain, RunHarm::Possible]
            .map(|least| sample.total(rule, |run| self.harm(run, goal) >= least));
        let at_most = Fit(possible.high.0 + population.open_fit + charged);
        let goal = goal.map(|index| &analysis.goals[index]);
        let bound = goal.map_or(Fit(analysis.mission.figures.bound.0 + charged), |it| it.bound);
        let verdicts = [at_most, bound]
            .map(|it| BudgetVerdict::of(Fit(measured.low.0 + charged), it, max_fit));
        let least =
            if refuted || is_outdated { BudgetVerdict::NotShown } else { BudgetVerdict::Met };
        let verdict = verdicts.into_iter().fold(least, Ord::max);
        MeasuredBudget {
            goal: goal.map(|it| it.name.clone()),
            max_fit,
            met: verdict.is_met(),
            verdict,
            measured,
            unread: Fit(possible.fit.0 - measured.fit.0 + population.open_fit),
            at_most,
            bound,
            refuted,
            is_outdated,
        }
    }
}
