//! Schedules, with a lane for each task and the tasks grouped by processor: the one that was
//! simulated, and the worst case of a timing analysis.

use indexmap::IndexMap;

use super::{RIGHT, lane, position, time_ticks};
use crate::derating::result::{JobSpan, RunPicture};
use crate::report::document::Chart;
use crate::report::figures::when;
use crate::timing::result::ModeTiming;
use crate::units::{Duration, significant};

const MAX_LANES: usize = 40;
const LANE_HEIGHT: f64 = 16.0;

/// With more tasks than there are lanes, each processor gets one lane.
pub(crate) fn simulated(picture: &RunPicture) -> Option<Chart> {
    let count = Some(picture.turns.len()).filter(|&count| count > 0)?;
    let caption = format!("When each job has its processor, for the first {count} time slices.");
    let mut chart = Chart::new("schedule", "Schedule", &caption);
    let mut processors: IndexMap<&str, IndexMap<&str, Vec<&JobSpan>>> = IndexMap::new();
    for turn in &picture.turns {
        processors.entry(&turn.processor).or_default().entry(&turn.task).or_default().push(turn);
    }
    let is_crowded = processors.values().map(IndexMap::len).sum::<usize>() > MAX_LANES;
    for (shade, (processor, tasks)) in processors.into_iter().enumerate() {
        let mut y = 0.0..0.0;
        for (index, (task, turns)) in tasks.into_iter().enumerate() {
            if index == 0 || !is_crowded {
                let label = format!("{processor}{}", when(!is_crowded, format!(": {task}")));
                y = lane(&mut chart, &label, shade, LANE_HEIGHT);
            }
            for &JobSpan { start, end, .. } in turns {
                let x = position(start, picture.length)..position(end, picture.length);
                let bar = chart.rect("turn", x, y.start + 2.0..y.end - 2.0);
                bar.tooltip(format!("{task}: {start} to {end}"));
            }
        }
    }
    chart.x_axis(time_ticks(picture.length));
    Some(chart)
}

/// Also shows for how long each job's data is exposed. Only the most critical tasks get a lane.
pub(crate) fn worst_case(mode: &ModeTiming) -> Chart {
    let caption = "Worst-case times, with no fault. At the right is the probability of an error in \
                   one job: while it is active + in its input and state.";
    let mut chart = Chart::new("schedule", "Schedule and exposure", caption);
    chart.key("waits", "waits, with its input exposed");
    chart.key("exposed", "is active, with its scratch data exposed too");
    chart.key("turn", "runs");
    chart.width = 1110.0;
    let (mut shown, length) = (mode.most_critical(MAX_LANES), mode.picture.length);
    let rank = |name: &str| mode.processors.iter().position(|it| it.name == name);
    shown.sort_by_key(|&at| rank(&mode.tasks[at].processor));
    for (task, times) in shown.into_iter().map(|at| (&mode.tasks[at], &mode.picture.lanes[at])) {
        let y = lane(&mut chart, &format!("{}: {}", task.processor, task.name), 0, LANE_HEIGHT);
        let mut bar = |class, what, margin: f64, [from, to]: [Duration; 2]| {
            if from < to {
                let x = position(from, length)..position(to, length);
                let bar = chart.rect(class, x, y.start + margin..y.end - margin);
                bar.tooltip(format!("{} {what}: {from} to {to}", task.name));
            }
        };
        for &[release, start, end] in &times.jobs {
            bar("waits", "waits", 1.0, [release, start]);
            bar("exposed", "is active", 1.0, [start, end]);
        }
        times.turns.iter().for_each(|&turn| bar("turn", "runs", 4.0, turn));
        let exposure = task.worst.exposure;
        let chances = [exposure.active, exposure.idle + exposure.input].map(significant);
        chart.text("", RIGHT + 8.0, y.start + 8.0, chances.join(" + "));
    }
    chart.x_axis(time_ticks(length));
    chart
}
