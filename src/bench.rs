//! What the benchmarks need of the private modules.

pub use crate::explore::knapsack::{Choice, CostAndRisk, Front, Group, RegionLimit, STEPS, solve};
use crate::source::RecordOptions;
use crate::source::firmware::FirmwareProgram;
use crate::source::task_graph::naive;
use crate::trace::{Access, AccessKind, MemoryId, Sink, TaskId, TaskNames, Window, WindowSink};
use crate::units::{Duration, Time};
use crate::{Study, exposure, random};

/// An access to the first memory.
pub fn access(time: Time, offset: u64, size: u32, kind: AccessKind, task: TaskId) -> Access {
    Access { time, offset, size, task, job: 0, memory: MemoryId(0), kind }
}

/// The lifetime tracker, on one memory.
pub struct Tracker(exposure::LifetimeTracker);

impl Tracker {
    /// For a run of this length.
    pub fn new(length: Duration) -> Self {
        Self(exposure::LifetimeTracker::new(1, Some(length)))
    }

    /// Ends the run, and returns its live bytes times picoseconds.
    pub fn live(self, length: Duration) -> u128 {
        let window = Window::once(length);
        let (lifetimes, _) = self.0.finish(window);
        let (mut runs, mut offset, mut live) = (lifetimes.runs(0, length), 0, 0);
        while let Some(run) = runs.seek(offset) {
            offset = run.offset + run.size;
            let pieces = run.pieces.iter().filter(|piece| piece.readers != exposure::Readers::NONE);
            live += pieces.map(|piece| u128::from(piece.length.as_ps())).sum::<u128>()
                * u128::from(run.size);
        }
        live
    }
}

impl Sink for Tracker {
    fn accept(&mut self, accesses: &[Access]) {
        self.0.accept(accesses);
    }
}

/// All that a run's accesses go through, for a study's platform.
pub struct Recorder(exposure::Recorder, TaskNames);

impl Recorder {
    /// For these tasks, which are numbered from 2.
    pub fn new(study: &Study, tasks: &[&str]) -> Self {
        let (system, mut names) = (&study.system, TaskNames::new());
        let mut recorder =
            RecordOptions::default().recorder(&system.platform, &system.workload, None);
        tasks.iter().for_each(|task| _ = names.add(task));
        recorder.name_tasks(&names);
        Self(recorder, names)
    }

    /// Ends a run of this length, and returns the number of its accesses.
    pub fn finish(self, length: Duration) -> u64 {
        let origin = exposure::RecordingOrigin::Trace(Default::default());
        self.0.finish("run", Window::once(length), self.1, origin).summary.accesses.total()
    }
}

impl Sink for Recorder {
    fn accept(&mut self, accesses: &[Access]) {
        self.0.accept(accesses);
    }
}

/// Strikes a random cell of the first memory in each of `runs` runs from reset, in the first mode,
/// and returns how many changed an output. The strikes fall in the first 4 ms, with 8 ms to follow.
pub fn naive_campaign(study: &Study, runs: u64) -> usize {
    let (system, window) = (&study.system, Duration::from_ms(4));
    let (mode, bits) = (&system.workload.modes[0], 8 * system.platform.memories[0].span.size());
    let outputs = |time: Time, cells: &[naive::NaiveCell]| {
        let length = (time - Time::ZERO) + window * 2;
        naive::outputs(system, mode, length, time, cells).expect("the example runs").0
    };
    let golden = outputs(Time::ZERO + window, &[]);
    let differs = |&run: &u64| {
        let mut stream = random::stream(0, run);
        let [bit, time] =
            [bits, window.as_ps()].map(|all| (random::unit(&mut stream) * all as f64) as u64);
        !golden.starts_with(&outputs(Time::from_ps(time), &[(0, bit / 8, bit as u32 % 8)]))
    };
    (0..runs).filter(differs).count()
}

/// Runs the first mode's firmware from reset, and returns its instructions and what it prints.
/// If it `is_tracked`, its lifetimes go into a ledger.
pub fn run_firmware(study: &Study, is_tracked: bool) -> crate::Result<(u64, String)> {
    let run = if is_tracked {
        study.record(RecordOptions::default())?.ledger.recordings.swap_remove(0).summary.firmware
    } else {
        let mode = &study.system.workload.modes[0];
        let program = FirmwareProgram::alone(&study.system, mode, "a benchmark")?;
        let mut machine = program.reset()?;
        program.advance(&mut machine, u64::MAX, &mut ())?;
        Some(program.execution(&machine))
    };
    Ok(run.map(|run| (run.instructions, run.printed)).unwrap_or_default())
}
