//! The schedule: a lane for each task, grouped by processor.

use indexmap::IndexMap;

use super::{Tick, position, ticks};
use crate::derating::result::{JobSpan, RunPicture};
use crate::report::figures::clip;

/// With more tasks than this, each processor gets one lane.
const MAX_LANES: usize = 40;
const LANE_HEIGHT: f64 = 16.0;

pub(super) struct ScheduleChart {
    pub(super) height: f64,
    pub(super) lanes: Vec<ScheduleRow>,
    pub(super) ticks: Vec<Tick>,
    pub(super) turns: usize,
}

pub(super) struct ScheduleRow {
    pub(super) y: f64,
    pub(super) label: String,
    /// Alternates between processors.
    pub(super) shade: usize,
    /// Each turn's x, width and title.
    pub(super) bars: Vec<(f64, f64, String)>,
}

impl ScheduleChart {
    pub(super) fn new(picture: &RunPicture) -> Option<Self> {
        let turns = Some(picture.turns.len()).filter(|&turns| turns > 0)?;
        let mut processors: IndexMap<&str, IndexMap<&str, Vec<&JobSpan>>> = IndexMap::new();
        for turn in &picture.turns {
            processors
                .entry(&turn.processor)
                .or_default()
                .entry(&turn.task)
                .or_default()
                .push(turn);
        }
        let crowded = processors.values().map(IndexMap::len).sum::<usize>() > MAX_LANES;
        let bar = |turn: &&JobSpan| {
            let [start, end] = [turn.start, turn.end].map(|time| position(time, picture.length));
            (
                start,
                (end - start).max(1.0),
                format!("{}: {} to {}", turn.task, turn.start, turn.end),
            )
        };
        let mut lanes = Vec::new();
        for (shade, (processor, tasks)) in processors.into_iter().enumerate() {
            let mut add = |label: String, bars| {
                lanes.push(ScheduleRow {
                    y: LANE_HEIGHT * lanes.len() as f64,
                    label: clip(&label, 24),
                    shade: shade % 2,
                    bars,
                });
            };
            match crowded {
                true => add(processor.to_owned(), tasks.values().flatten().map(bar).collect()),
                false => tasks.iter().for_each(|(task, turns)| {
                    add(format!("{processor}: {task}"), turns.iter().map(bar).collect())
                }),
            }
        }
        Some(Self {
            height: LANE_HEIGHT * lanes.len() as f64,
            lanes,
            ticks: ticks(picture.length),
            turns,
        })
    }
}
