//! Records firmware that runs alone.
//!
//! An observer of the core turns each load and store into an [`Access`], and also each fetch and
//! each use of a register if those can be struck. Each function of the program counts as a task,
//! unless a thread or a handler of an RTOS does.

use super::unread::UnreadStores;
use super::{FirmwareProgram, peripherals};
use crate::cpu::{
    AddressSpace, CoreAccess, JobCounter, MicroOp, Observer, RegisterFile, RtosEvent,
};
use crate::error::Result;
use crate::exposure::{CacheStage, Recording, RecordingOrigin, SimulatedTiming};
use crate::source::{RecordOptions, System};
use crate::spec::platform::Memory;
use crate::trace::{Access, BATCH, MemoryId, Sink, TraceWriter, Window};
use crate::units::{Clock, Ser, Time};

/// Passes the core's accesses to a sink in batches.
struct AccessFeed<S> {
    clock: Clock,
    /// By memory, whether its accesses are recorded.
    is_wanted: Vec<bool>,
    jobs: JobCounter,
    batch: Vec<Access>,
    sink: S,
}

impl<S: Sink> AccessFeed<S> {
    #[inline(never)]
    fn flush(&mut self) {
        self.sink.accept(&self.batch);
        self.batch.clear();
    }
}

/// Feeds loads and stores, and with `ALL` also fetches and uses of registers.
struct FeedObserver<'a, 'b, S, const ALL: bool>(&'a mut AccessFeed<S>, &'a mut UnreadStores<'b>);

impl<S: Sink, const ALL: bool> Observer for FeedObserver<'_, '_, S, ALL> {
    #[inline(always)]
    fn watches(&self) -> bool {
        ALL
    }

    #[inline(always)]
    fn step(&mut self, op: &MicroOp, _: u64, _: &RegisterFile, _: &AddressSpace) -> u64 {
        self.0.jobs.step(op);
        0
    }

    #[inline(always)]
    fn jumps(&mut self) {
        self.0.jobs.jump();
    }

    /// Lifetimes go on through it: see [`Access::of_part`].
    fn writes_back(&mut self, _: CoreAccess) {}

    fn rtos_event(&mut self, event: RtosEvent, _: &AddressSpace) {
        if let RtosEvent::Job(task) = event {
            self.0.jobs.start(task);
        }
    }

    #[inline(always)]
    fn touch(&mut self, access: CoreAccess) {
        let CoreAccess { cycle, memory, offset, size, kind, task } = access;
        self.1.touch(access);
        let feed = &mut *self.0;
        if ALL && !feed.is_wanted[usize::from(memory)] {
            return;
        }
        let (time, job) = (Time::ZERO + feed.clock.cycles(cycle), feed.jobs.of(task));
        let (offset, memory) = (offset.into(), MemoryId(memory));
        feed.batch.push(Access { time, offset, size, task, job, memory, kind });
        if feed.batch.len() >= BATCH {
            feed.flush();
        }
    }
}

/// Runs the mode's firmware through a recorder.
///
/// Accesses to memories with no upsets are left out where that saves time, unless a trace is
/// written. With `needs_all`, instruction fetches and registers are followed in any case.
pub(super) fn record(
    system: &System,
    index: usize,
    options: RecordOptions<'_>,
    needs_all: bool,
) -> Result<Recording> {
    let (name, mode) = (system.workload.mode_name(index), &system.workload.modes[index]);
    let (program, platform) =
        (FirmwareProgram::alone(system, mode, "this mode")?, &system.platform);
    let memories = || platform.addressed().values();
    let mut writer = options.writer(platform, None, &program.names)?;
    // A job maintains the caches before its first access, to whichever memory.
    let wants_all = writer.is_some() || system.workload.has_maintenance();
    let matters = |(index, one): (usize, &Memory)| {
        wants_all || one.worst_ser() != Ser::ZERO || platform.is_cached(index)
    };
    let is_wanted: Vec<bool> = memories().enumerate().map(matters).collect();
    let holds_code = |memory: &Memory| {
        program.elf.sections.iter().any(|one| one.is_code && one.span.overlaps(memory.span))
    };
    let needs_all = needs_all
        || is_wanted[program.board.core.registers]
        || memories().zip(&is_wanted).any(|(memory, &is_wanted)| is_wanted && holds_code(memory));
    let jobs = JobCounter::new(&program.board, program.names.len());
    let mut caches = CacheStage::new(platform, &system.workload);
    caches.iter_mut().for_each(|it| it.simulate(&system.workload, mode, None, &program.names));
    let mut recorder = options.recorder(platform, &system.workload, None).with_caches(caches);
    let (clock, sink) = (program.clock(), (&mut recorder, &mut writer));
    let mut feed = AccessFeed { clock, is_wanted, jobs, batch: Vec::new(), sink };
    let mut machine = program.reset()?;
    let stores = &mut UnreadStores::new(system, program.firmware);
    match needs_all {
        true => program.advance(
            &mut machine,
            u64::MAX,
            &mut FeedObserver::<_, true>(&mut feed, stores),
        )?,
        false => program.advance(
            &mut machine,
            u64::MAX,
            &mut FeedObserver::<_, false>(&mut feed, stores),
        )?,
    };
    // Code may also lie where no section says so.
    let is_wanted =
        |memory: u16| feed.is_wanted[platform.banks_with(memory.into())].contains(&true);
    if !needs_all && machine.fetched_from().any(is_wanted) {
        return record(system, index, options, true);
    }
    feed.flush();
    writer.map(TraceWriter::finish).transpose()?;
    let origin = RecordingOrigin::Simulation {
        facts: system.facts(name),
        timing: SimulatedTiming::default(),
    };
    let length = program.length(&machine);
    let window = Window::once(length);
    let mut recording = recorder.finish(name, window, program.names.clone(), origin);
    recording.summary.rtos = system.workload.threads.as_deref().cloned();
    let run = program.conclude(machine, stores)?;
    peripherals::check_uncached(platform, &program.board.peripherals, &run)?;
    recording.summary.firmware = Some(run);
    Ok(recording)
}
