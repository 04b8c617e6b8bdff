//! The graph to schedule, from a workload's dataflow table or from the tasks of a mode.

use indexmap::IndexMap;
use num_integer::Integer;
use rustc_hash::FxHashSet;

use super::dataflow::{self, Channel, Excess, GraphDefect, Iteration};
use super::soft_errors::{DataStore, FiringReader, HeldData};
use crate::derating::result::DeratingFigures;
use crate::error::Result;
use crate::spec::workload::spares::Dataflow;
use crate::spec::workload::{Output, Schedule, name_at};
use crate::spec::{Platform, Workload};
use crate::units::Duration;

pub(crate) struct ScheduledGraph {
    pub(super) actors: Vec<String>,
    pub(super) iteration: Iteration,
    pub(super) stores: Vec<DataStore>,
    /// The FIT of data that no schedule moves.
    pub(super) steady: f64,
    /// At which iterations are asked for.
    pub(super) period: Option<Duration>,
    /// The mode whose tasks it has.
    pub(super) mode: Option<String>,
}

impl ScheduledGraph {
    pub(crate) fn of_dataflow(
        spec: &Dataflow,
        platform: &Platform,
        workload: &Workload,
    ) -> Result<Self> {
        let inner = spec.edges.values().enumerate().filter_map(|(index, edge)| {
            let (produce, consume, tokens) = (edge.produce, edge.consume, edge.tokens);
            Some((index, Channel { from: edge.from?, to: edge.to?, produce, consume, tokens }))
        });
        let (edges, channels): (Vec<usize>, Vec<Channel>) = inner.unzip();
        let times: Vec<_> = spec.actors.values().cloned().collect();
        let iteration = dataflow::repetitions(times.len(), &channels)
            .and_then(|repetitions| Iteration::new(&times, &repetitions, &channels))
            .map_err(|defect| explain(defect, &edges, &channels, spec, workload))?;
        let token_fit = |edge: usize| {
            let edge = &spec.edges[edge];
            platform.memories[edge.memory].worst_ser().over_bytes(edge.token_bytes as f64).0
        };
        let mut held = Vec::from_iter(iteration.arcs.iter().map(|arc| HeldData {
            writer: Some(arc.from),
            readers: vec![FiringReader { firing: Some(arc.to), distance: arc.distance }],
            fit: token_fit(edges[arc.channel]) * arc.tokens as f64,
        }));
        for (index, edge) in spec.edges.values().enumerate() {
            let (actor, tokens) = match (edge.from, edge.to) {
                (None, Some(to)) => (to, edge.consume),
                (Some(from), None) => (from, edge.produce),
                _ => continue,
            };
            held.extend(iteration.firings_of(actor).map(|firing| HeldData {
                writer: edge.from.and(Some(firing)),
                readers: vec![FiringReader { firing: edge.to.and(Some(firing)), distance: 0 }],
                fit: token_fit(index) * tokens as f64,
            }));
        }
        Ok(Self {
            actors: spec.actors.keys().cloned().collect(),
            iteration,
            stores: vec![DataStore { held, least: 0.0, most: f64::INFINITY }],
            steady: 0.0,
            period: spec.period,
            mode: None,
        })
    }

    /// One iteration has the jobs of the shortest time after which all periods start together.
    /// `times` is by slot and kind of unit, and `figures` are the mode's own.
    pub(crate) fn of_tasks(
        mode: &str,
        schedule: &Schedule,
        times: &[Vec<Option<Duration>>],
        figures: &DeratingFigures,
        workload: &Workload,
    ) -> Result<Self> {
        let slots = &schedule.slots;
        let mut periods = slots.iter().map(|slot| slot.period.as_ps());
        let whole = periods.try_fold(1, |all: u64, one| (all / all.gcd(&one)).checked_mul(one));
        let whole = whole.ok_or_else(|| Excess::Period.error())?;
        let repetitions: Vec<u64> = slots.iter().map(|slot| whole / slot.period.as_ps()).collect();
        let (channels, carried) = channels_between(schedule, workload);
        let iteration =
            Iteration::new(times, &repetitions, &channels).map_err(|defect| match defect {
                GraphDefect::TooLarge(excess) => excess.error(),
                _ => crate::Error::new(format!("the jobs of mode `{mode}` wait for each other"))
                    .fix("list an input in a task's `previous`"),
            })?;
        let tasks = slots.iter().map(|slot| &workload.tasks[slot.task]);
        let states =
            tasks.flat_map(|task| task.inputs.iter().filter(|it| task.results.contains(it)));
        let states = FxHashSet::from_iter(states);
        let mut readers: IndexMap<usize, IndexMap<usize, Vec<FiringReader>>> = IndexMap::new();
        for arc in &iteration.arcs {
            let Some(object) = carried[arc.channel] else { continue };
            let reader = FiringReader { firing: Some(arc.to), distance: arc.distance };
            readers.entry(object).or_default().entry(arc.from).or_default().push(reader);
        }
        let (mut stores, mut steady) = (Vec::new(), figures.whole.outcome.fit.total().0);
        for row in &figures.objects {
            let Some(index) = workload.objects.get_index_of(&row.name) else { continue };
            let Some(by_writer) = readers.swap_remove(&index) else { continue };
            let (object, fit) = (&workload.objects[index], row.part.outcome.fit.total().0);
            // Of data that never waited in the simulation, every upset counts.
            let live = row.part.lifetime.live;
            let most = if live > 0.0 { fit / live } else { row.part.outcome.fit.raw.0.max(fit) };
            let each = most / object.buffers as f64;
            let held = |(writer, readers)| HeldData { writer: Some(writer), readers, fit: each };
            let lives_on =
                object.retained || object.output != Output::Never || states.contains(&index);
            let least = if lives_on { fit } else { 0.0 };
            stores.push(DataStore { held: by_writer.into_iter().map(held).collect(), least, most });
            steady -= fit;
        }
        Ok(Self {
            actors: slots.iter().map(|slot| workload.task_name(slot.task).to_owned()).collect(),
            iteration,
            stores,
            steady: steady.max(0.0),
            period: Some(Duration::from_ps(whole)),
            mode: Some(mode.to_owned()),
        })
    }
}

/// What the kernel's jobs wait for, and the object that each channel carries. A token is a stretch
/// of time: a job takes the result of the one whose period holds its own start, or of the one
/// before.
fn channels_between(
    schedule: &Schedule,
    workload: &Workload,
) -> (Vec<Channel>, Vec<Option<usize>>) {
    let (slots, writers, mut channels) = (&schedule.slots, schedule.writers(workload), Vec::new());
    for (to, reader) in slots.iter().enumerate() {
        let channel = |from: usize, is_earlier: bool| {
            let (produce, consume) = (slots[from].period.as_ps(), reader.period.as_ps());
            let common = produce.gcd(&consume);
            let (produce, consume) = (produce / common, consume / common);
            let tokens = consume - 1 + u64::from(is_earlier) * produce;
            Channel { from, to, produce, consume, tokens }
        };
        channels.push((channel(to, true), None));
        channels.extend(reader.waits_for.iter().map(|&from| (channel(from, false), None)));
        for &object in &workload.tasks[reader.task].inputs {
            let writers = writers[object].iter().copied().filter(|&from| from != to);
            let own = writers.map(|from| channel(from, !reader.waits_for.contains(&from)));
            channels.extend(own.map(|channel| (channel, Some(object))));
        }
    }
    channels.into_iter().unzip()
}

fn explain(
    defect: GraphDefect,
    edges: &[usize],
    channels: &[Channel],
    spec: &Dataflow,
    workload: &Workload,
) -> crate::Error {
    let at = workload.document.root().key("dataflow");
    let channel = match defect {
        GraphDefect::Inconsistent { channel, .. } | GraphDefect::Deadlocked { channel } => channel,
        GraphDefect::TooLarge(excess) => return at.blame(excess.error()),
    };
    let (name, Channel { from, to, produce, consume, .. }) =
        (name_at(&spec.edges, edges[channel]), channels[channel]);
    let (at, [from, to]) =
        (at.key("edges").key(name), [from, to].map(|it| name_at(&spec.actors, it)));
    let GraphDefect::Inconsistent { source, sink, .. } = defect else {
        let cause = format!("deadlock: `{to}` waits for ever for tokens on the edge `{name}`");
        return at.error(cause).fix("give it, or another edge of its cycle, more initial `tokens`");
    };
    let (gained, lost) = (source * produce, sink * consume);
    at.error(format!(
        "the edge `{name}` is inconsistent: `{from}` fires {source} times for {sink} of `{to}`, so \
         it gains {gained} tokens for each {lost} that it loses"
    ))
    .fix(format!("make `produce` : `consume` as {sink} : {source}, or correct another edge"))
}
