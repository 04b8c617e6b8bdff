//! How long the backlog of an overrun can last, however many jobs and processors it reaches.
//!
//! The tasks are split into *stages*. Tasks that can delay each other in a circle, by waits or by
//! priority, share a stage, so the stages themselves have an order. A stage is busy while it or a
//! more urgent task has work on one of its processors. If all that work is less than one processor
//! can do, then each busy period ends, after a time that is linear in the overrun. It leaves
//! nothing behind, so a stage is back to normal one busy period after the stages before it are.
//!
//! A circle over several processors that have more work than that is not proven to catch up. Some
//! never do, though no processor is overloaded (Rybko and Stolyar, 1992). Times are picoseconds.

use std::cmp::Reverse;

use bitvec::prelude::*;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::response::ResponseAnalysis;

/// The most terms that are summed for the exact length of a busy period.
const MAX_TERMS: usize = 1024;

/// A time that grows with the length of an overrun.
#[derive(Clone, Copy, Default)]
pub(super) struct LinearTime {
    pub(super) fixed: f64,
    pub(super) slope: f64,
}

impl LinearTime {
    pub(super) fn constant(fixed: f64) -> Self {
        Self { fixed, slope: 0.0 }
    }

    pub(super) fn at(self, overrun: f64) -> f64 {
        self.fixed + self.slope * overrun
    }

    /// A time that is never less than either.
    pub(super) fn max(self, other: Self) -> Self {
        Self { fixed: self.fixed.max(other.fixed), slope: self.slope.max(other.slope) }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self { fixed: self.fixed + other.fixed, slope: self.slope + other.slope }
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self { fixed: self.fixed * factor, slope: self.slope * factor }
    }
}

/// For how long an overrun disturbs some tasks.
#[derive(Clone, Copy)]
pub(super) struct Drain {
    /// If it is not proven, this is only the longest window of the response-time analysis.
    pub(super) time: LinearTime,
    pub(super) is_proven: bool,
}

impl Drain {
    const NONE: Self = Self { time: LinearTime { fixed: 0.0, slope: 0.0 }, is_proven: true };

    fn max(self, other: Self) -> Self {
        Self { time: self.time.max(other.time), is_proven: self.is_proven && other.is_proven }
    }
}

struct Stage {
    /// By processor, the lowest of its levels there.
    floors: Vec<Option<i64>>,
    /// Until the stages before it are back to normal, and its own busy period.
    upstream: Drain,
    busy: Drain,
    /// The slots whose overruns can delay it.
    sources: BitVec,
}

/// The jobs of one task, or the ticks of one processor, as they keep a stage busy.
struct Arrivals {
    period: f64,
    cost: f64,
    jitter: LinearTime,
}

/// All that keeps a stage busy.
struct StageWork {
    arrivals: Vec<Arrivals>,
    /// What less urgent jobs add at the start of a busy period.
    blocking: f64,
    /// By slot, for those of the `arrivals`: the latest that a job waits for anything else.
    ready: Vec<Option<LinearTime>>,
}

pub(super) struct Backlog<'a> {
    analysis: &'a ResponseAnalysis<'a>,
    /// By slot: its level, its stage, and the latest end of a job from the start of its period.
    levels: Vec<i64>,
    stage_of: Vec<usize>,
    ends: Vec<LinearTime>,
    stages: Vec<Stage>,
}

/// By slot, a number such that a task can be delayed only by the tasks of its processor whose
/// numbers are as high. It is the priority, unless a less urgent task can pass a delay on by
/// blocking.
fn levels(analysis: &ResponseAnalysis<'_>) -> Vec<i64> {
    let tasks = analysis.tasks;
    let mut caps = vec![i64::MAX; tasks.iter().map(|it| it.processor + 1).max().unwrap_or(0)];
    for (task, waits) in tasks.iter().zip(&analysis.precedence.waits) {
        let blocks = task.hold > 0 || !task.sections.is_empty();
        let recovers = task.recovery > 0 && task.blocks_while_recovering();
        if analysis.by_deadline || recovers || (blocks && !waits.is_empty()) {
            caps[task.processor] = caps[task.processor].min(task.priority);
        }
    }
    tasks.iter().map(|task| task.priority.min(caps[task.processor])).collect()
}

/// The slots of each stage. A stage comes after all that can delay it.
fn stages(analysis: &ResponseAnalysis<'_>, levels: &[i64]) -> Vec<Vec<usize>> {
    let (tasks, mut graph) = (analysis.tasks, DiGraph::<(), ()>::new());
    let nodes = Vec::from_iter(tasks.iter().map(|_| graph.add_node(())));
    let mut delays = |slot: usize, delayed: usize| graph.add_edge(nodes[delayed], nodes[slot], ());
    for (slot, waits) in analysis.precedence.waits.iter().enumerate() {
        waits.iter().for_each(|&other| _ = delays(other, slot));
    }
    let mut ranked = Vec::from_iter(0..tasks.len());
    ranked.sort_by_key(|&slot| (tasks[slot].processor, Reverse(levels[slot])));
    for two in ranked.windows(2).filter(|two| tasks[two[0]].processor == tasks[two[1]].processor) {
        delays(two[0], two[1]);
        if levels[two[0]] == levels[two[1]] {
            delays(two[1], two[0]);
        }
    }
    let circles = kosaraju_scc(&graph).into_iter();
    circles.map(|nodes| nodes.iter().map(|node| node.index()).collect()).collect()
}

impl StageWork {
    fn load(&self) -> f64 {
        self.arrivals.iter().map(|one| one.cost / one.period).sum()
    }

    /// With each count of jobs taken as one more than its mean.
    fn linear_busy_period(&self) -> LinearTime {
        let early = self.arrivals.iter().map(|one| {
            one.jitter.times(one.cost / one.period).plus(LinearTime::constant(one.cost))
        });
        let work = early.fold(LinearTime { fixed: self.blocking, slope: 1.0 }, LinearTime::plus);
        work.times(1.0 / (1.0 - self.load()))
    }

    /// The exact length, if a few iterations find it.
    fn busy_period(&self, overrun: f64) -> Option<f64> {
        let mut window = (overrun / (1.0 - self.load()) * (1.0 - 1e-9)).max(1.0);
        for _ in 0..MAX_TERMS / self.arrivals.len() {
            let jobs = |one: &Arrivals| ((window + one.jitter.at(overrun)) / one.period).ceil();
            let work: f64 = self.arrivals.iter().map(|one| jobs(one) * one.cost).sum();
            match work + self.blocking + overrun {
                needed if needed <= window => return Some(window),
                needed => window = needed,
            }
        }
        None
    }
}

impl<'a> Backlog<'a> {
    pub(super) fn new(analysis: &'a ResponseAnalysis<'a>) -> Self {
        let (count, levels) = (analysis.tasks.len(), levels(analysis));
        let members = stages(analysis, &levels);
        let (stage_of, ends) = (vec![0; count], vec![LinearTime::default(); count]);
        let mut backlog = Self { analysis, levels, stage_of, ends, stages: Vec::new() };
        members.iter().for_each(|members| backlog.add_stage(members));
        backlog
    }

    fn add_stage(&mut self, members: &[usize]) {
        let (tasks, waits) = (self.analysis.tasks, &self.analysis.precedence.waits);
        let mut floors = vec![None; tasks.iter().map(|it| it.processor + 1).max().unwrap_or(0)];
        for &slot in members {
            let floor = floors[tasks[slot].processor].get_or_insert(i64::MAX);
            *floor = self.levels[slot].min(*floor);
        }
        let work = self.work(&floors);
        let mut sources = BitVec::from_iter(work.ready.iter().map(Option::is_some));
        let mut upstream = Drain::NONE;
        for slot in (0..tasks.len()).filter(|&slot| work.ready[slot].is_some()) {
            for &other in waits[slot].iter().filter(|&&other| work.ready[other].is_none()) {
                upstream = upstream.max(self.drain(other));
                sources |= &self.stages[self.stage_of[other]].sources;
            }
        }
        let horizon = LinearTime::constant(self.analysis.horizon as f64);
        let is_proven = work.load() < 1.0 - 1e-12;
        let busy =
            Drain { time: if is_proven { work.linear_busy_period() } else { horizon }, is_proven };
        for &slot in members {
            self.stage_of[slot] = self.stages.len();
            self.ends[slot] = work.ready[slot].unwrap_or_default().plus(busy.time);
        }
        self.stages.push(Stage { floors, upstream, busy, sources });
    }

    fn work(&self, floors: &[Option<i64>]) -> StageWork {
        let ResponseAnalysis { tasks, precedence, .. } = self.analysis;
        let floor = |slot: usize| floors[tasks[slot].processor];
        let is_within = |slot: usize| floor(slot).is_some_and(|floor| self.levels[slot] >= floor);
        let (mut blocking, mut ticks) = (vec![0; floors.len()], vec![None; floors.len()]);
        for (slot, task) in tasks.iter().enumerate() {
            let Some(floor) = floor(slot) else { continue };
            let blocks = if is_within(slot) { 0 } else { task.blocks(floor).max(task.hold) };
            blocking[task.processor] = blocking[task.processor].max(blocks);
            ticks[task.processor] = task.tick;
        }
        // A processor that shares a busy period with others may be idle, and blocked, many times.
        let is_shared = floors.iter().flatten().count() > 1;
        let (mut arrivals, mut ready) = (Vec::new(), vec![None; tasks.len()]);
        for &slot in precedence.order.iter().filter(|&&slot| is_within(slot)) {
            let task = &tasks[slot];
            let waits = precedence.waits[slot].iter();
            let waits = waits.map(|&other| ready[other].unwrap_or(self.ends[other]));
            let released = LinearTime::constant((task.offset + task.jitter) as f64);
            let latest = waits.fold(released, LinearTime::max);
            ready[slot] = Some(latest);
            arrivals.push(Arrivals {
                period: task.period as f64,
                cost: task.cost as f64
                    + if is_shared { blocking[task.processor] as f64 } else { 0.0 },
                jitter: latest.plus(LinearTime::constant(-(task.offset as f64))),
            });
        }
        arrivals.extend(ticks.into_iter().flatten().map(|(period, cost)| Arrivals {
            period: period as f64,
            cost: cost as f64,
            jitter: LinearTime::default(),
        }));
        StageWork { arrivals, blocking: blocking.iter().map(|&time| time as f64).sum(), ready }
    }

    /// Until a task is back to normal.
    pub(super) fn drain(&self, slot: usize) -> Drain {
        let Stage { upstream, busy, .. } = self.stages[self.stage_of[slot]];
        Drain { time: upstream.time.plus(busy.time), ..upstream.max(busy) }
    }

    /// Until all these tasks are.
    pub(super) fn drain_of_all(&self, slots: &[usize]) -> Drain {
        slots.iter().map(|&slot| self.drain(slot)).fold(Drain::NONE, Drain::max)
    }

    /// Whether an overrun of `source` can delay a job of `slot`.
    pub(super) fn can_delay(&self, source: usize, slot: usize) -> bool {
        self.stages[self.stage_of[slot]].sources[source]
    }

    /// For the length of an overrun, the most deadlines of a task that pass before it is back to
    /// normal. That is infinite if it may never be.
    pub(super) fn late_jobs(&self, slot: usize) -> impl Fn(u64) -> f64 {
        let (own, stage) = (&self.analysis.tasks[slot], &self.stages[self.stage_of[slot]]);
        let (work, is_proven) = (self.work(&stage.floors), self.drain(slot).is_proven);
        // With no stage before it, a late job arrives within the busy period, and is due later.
        let first_due = match work.ready[slot].filter(|_| stage.upstream.time.fixed == 0.0) {
            Some(ready) => own.deadline as f64 - ready.fixed,
            None => 0.0,
        };
        move |overrun| {
            if !is_proven {
                return f64::INFINITY;
            }
            let overrun = overrun as f64;
            let busy = work.busy_period(overrun).unwrap_or(stage.busy.time.at(overrun));
            let time = stage.upstream.time.at(overrun) + busy - first_due;
            (time / own.period as f64).ceil().max(1.0)
        }
    }
}
