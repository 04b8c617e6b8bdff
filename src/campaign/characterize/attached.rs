//! The probabilities of the tasks in another simulator.
//!
//! As for [`firmware`](super::firmware), each run flips one bit and goes on to the program's end.
//! Each reader of an object and each origin gets the same number of runs, however small its share
//! of the FIT. An object in immune memory gets none, since it may be a peripheral's registers.

use indexmap::IndexMap;
use rand::Rng;
use rand::rngs::ChaCha8Rng;
use rayon::prelude::*;

use super::CharacterizationRequest;
use super::live_bytes::{self, LiveByte};
use super::readers::ReaderRun;
use super::result::{CharacterizationResult, MeasuredRead, Measurement, WholeRuns};
use crate::campaign::endings::RunEndings;
use crate::error::Result;
use crate::finding::{CampaignFinding, Finding};
use crate::random::{self, WeightedSampler};
use crate::source::attached::{AttachedTarget, BareFlip};
use crate::source::fault::alike::AlikeBytes;
use crate::source::fault::sites::StrikeRates;
use crate::source::fault::space::{AccessFaults, LiveInterval};
use crate::source::fault::{ByteLocation, ByteRun, DecodeUnit, FaultRunner, FaultTarget, aim};

/// By the position of a golden run and by object, the bytes with the share of time that each is live.
type LiveBytes = IndexMap<(usize, usize), WeightedSampler<ByteRun>>;

fn intervals(faults: &AccessFaults<'_>, golden: usize, place: ByteLocation) -> Vec<LiveInterval> {
    faults.intervals(golden, &[DecodeUnit { place, bytes: 1 }]).0
}

fn by_object(faults: &AccessFaults<'_>) -> LiveBytes {
    let mut objects = LiveBytes::new();
    for (index, golden) in faults.runs.iter().enumerate() {
        for bytes in AlikeBytes::new(faults.system, &faults.runs, index).runs(true) {
            let place = bytes.start;
            let Some(object) = golden.record.object(place) else { continue };
            let live: u64 =
                intervals(faults, index, place).iter().map(|it| it.length.as_ps()).sum();
            let share = live as f64 / golden.window.length.as_ps() as f64;
            objects.entry((index, object)).or_default().add(bytes, share * bytes.length as f64);
        }
    }
    objects.sort_keys();
    objects
}

/// Draws the flips of one figure, and measures each. One that is drawn again needs no second run.
fn each_flip<T: Clone + Send>(
    request: &CharacterizationRequest<'_>,
    (target, series): (&AttachedTarget<'_>, u64),
    draw: impl Fn(&mut ChaCha8Rng) -> (usize, u32, ByteLocation),
    measure: impl Fn(&FaultRunner<'_>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let series = random::stream(request.seed, series).next_u64();
    let mut flips = Vec::from_iter((0..request.runs).map(|run| {
        let stream = &mut random::stream(series, run);
        let (golden, before, place) = draw(stream);
        BareFlip { golden, before, place, bit: stream.next_u32() % 8 }
    }));
    flips.sort();
    let found = flips.par_chunk_by(PartialEq::eq).map(|same| {
        request.system.monitor.check()?;
        Ok(vec![measure(&|asked| target.run_flip(same[0], asked))?; same.len()])
    });
    Ok(found.collect::<Result<Vec<_>>>()?.concat())
}

pub(super) fn measure(
    request: &CharacterizationRequest<'_>,
    modes: &[usize],
    result: &mut CharacterizationResult,
) -> Result<()> {
    let CharacterizationRequest { system, options, tasks, .. } = *request;
    let (target, workload) = (&AttachedTarget::new(system, modes, options)?, &system.workload);
    let (faults, goldens, space) = (&target.faults, &target.faults.runs[..], target.space());
    aim::check_tasks(tasks, workload, &goldens[0].names)?;
    let rates = Vec::from_iter(system.platform.memories.values().map(StrikeRates::new));
    let is_exposed =
        |it: &ByteRun| rates[usize::from(it.start.memory)].unprotected(it.start.offset).0 > 0.0;
    let (mut pairs, mut origins) = (live_bytes::by_reader(system, goldens)?, by_object(faults));
    pairs.retain(|&(task, _), live| {
        request.wants(goldens[0].task_name(task)) && live.items().any(|it| is_exposed(&it.bytes))
    });
    pairs.sort_keys();
    // An origin covers every task.
    origins
        .retain(|_, live| tasks.is_empty() && !space.may_miss_harm && live.items().any(is_exposed));
    let all = pairs.len() + origins.len();
    for (done, (&(task, object), live)) in pairs.iter().enumerate() {
        request.report(done, all)?;
        let draw = |stream: &mut _| {
            let byte = LiveByte::draw(live, stream);
            (byte.golden, byte.first_read(task, goldens, stream), byte.place)
        };
        let (series, task) = (u64::from(task.0) << 32 | object as u64, goldens[0].task_name(task));
        let measure = |run: &FaultRunner<'_>| ReaderRun::measure(workload, task, run);
        let found = each_flip(request, (target, series), draw, measure)?;
        let struck = Measurement::of_reader(workload, task, &found);
        result.entries.push(MeasuredRead::new(task, workload.object_name(object), struck));
    }
    result
        .warnings
        .extend(space.compares_no_output.then_some(Finding::Campaign(CampaignFinding::NoOutput)));
    let origins = origins.iter().enumerate().map(|(done, (&(golden, object), live))| {
        request.report(pairs.len() + done, all)?;
        let draw = |stream: &mut _| {
            let (bytes, share) = live.draw_within(stream);
            let place = bytes.at(share);
            let times = intervals(faults, golden, place).into_iter();
            let times = times.map(|it| (it.before, it.length.as_ps() as f64));
            (golden, *WeightedSampler::from_iter(times).draw(stream), place)
        };
        let measure = |run: &FaultRunner<'_>| {
            Ok(RunEndings::measure(workload, run)?.as_evidence(space.compares_no_output))
        };
        let endings = &each_flip(request, (target, !(done as u64)), draw, measure)?;
        let (mode, live_bytes) = (goldens[golden].mode, live.total());
        Ok(WholeRuns { mode, object, live_bytes, endings }.origin(workload))
    });
    result.add_origins(system, target.traffic(), None, origins.collect::<Result<_>>()?);
    Ok(())
}
