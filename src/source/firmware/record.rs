//! Records firmware that runs alone.
//!
//! An observer of the core turns each load and store into an [`Access`], and also each fetch and
//! each use of a register if those can be struck. Each function of the program counts as a task,
//! unless a thread or a handler of an RTOS does.
//!
//! Fetches and registers make most of those accesses. Where only their lifetimes are wanted, the
//! [`condenser`] follows them far more quickly, with the same result.

mod condenser;
mod registers;

use self::condenser::Condenser;
use super::unread::UnreadStores;
use super::{FirmwareProgram, peripherals};
use crate::cpu::{
    AddressSpace, CoreAccess, JobCounter, Machine, MicroOp, Observer, RegisterFile, RtosEvent,
};
use crate::error::Result;
use crate::exposure::{CacheStage, Recording, RecordingOrigin, SimulatedTiming};
use crate::source::{RecordOptions, System};
use crate::spec::platform::Memory;
use crate::trace::{Access, BATCH, MemoryId, Sink, TraceWriter, Window};
use crate::units::{Clock, Ser};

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
    #[inline(always)]
    fn access(&self, CoreAccess { cycle, memory, offset, size, kind, task }: CoreAccess) -> Access {
        let (time, job) = (self.clock.time_in_run(cycle), self.jobs.of(task));
        Access { time, offset: offset.into(), size, task, job, memory: MemoryId(memory), kind }
    }

    #[inline(always)]
    fn push(&mut self, access: CoreAccess) {
        self.batch.push(self.access(access));
        if self.batch.len() >= BATCH {
            self.flush();
        }
    }

    #[inline(never)]
    fn flush(&mut self) {
        self.sink.accept(&self.batch);
        self.batch.clear();
    }
}

/// Feeds loads and stores, and with `ALL` also fetches and uses of registers.
///
/// It holds both parts by value, which spares each instruction a load.
struct FeedObserver<'a, S, const ALL: bool>(AccessFeed<S>, UnreadStores<'a>);

impl<'a, S: Sink, const ALL: bool> FeedObserver<'a, S, ALL> {
    /// Runs the program to its end.
    fn run(
        mut self,
        program: &FirmwareProgram<'_>,
        machine: &mut Machine,
    ) -> Result<UnreadStores<'a>> {
        program.advance(machine, u64::MAX, &mut self)?;
        self.0.flush();
        Ok(self.1)
    }
}

impl<S: Sink, const ALL: bool> Observer for FeedObserver<'_, S, ALL> {
    #[inline(always)]
    fn watches(&self) -> bool {
        ALL
    }

    #[inline(always)]
    fn step(&mut self, op: &MicroOp, _: u64, _: &RegisterFile, _: &AddressSpace) {
        self.0.jobs.step(op);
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
        self.1.touch(access);
        if !ALL || self.0.is_wanted[usize::from(access.memory)] {
            self.0.push(access);
        }
    }
}

/// How fetches and registers are followed. Each way gives the same lifetimes where it applies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Following {
    Never,
    Condensed,
    OneByOne,
}

/// Runs the mode's firmware through a recorder.
///
/// Accesses to memories with no upsets are left out where that saves time, unless a trace is
/// written. Fetches and registers are followed at `least` in this way.
pub(super) fn record(
    system: &System,
    index: usize,
    options: RecordOptions<'_>,
    least: Following,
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
    let jobs = JobCounter::new(&program.board, program.names.len());
    let mut caches = CacheStage::new(platform, &system.workload);
    caches.iter_mut().for_each(|it| it.simulate(&system.workload, mode, None, &program.names));
    let mut recorder = options.recorder(platform, &system.workload, None).with_caches(caches);
    let needs = |memory: usize| match is_wanted[memory] {
        true if writer.is_none() && recorder.takes_condensed(memory) => Following::Condensed,
        true => Following::OneByOne,
        false => Following::Never,
    };
    let needs = Vec::from_iter((0..is_wanted.len()).map(needs));
    let used = memories().zip(&needs).filter(|(memory, _)| holds_code(memory)).map(|it| *it.1);
    let following = used.chain([needs[program.board.core.registers], least]).max().unwrap_or(least);
    let (clock, batch, mut machine) = (program.clock(), Vec::new(), program.reset()?);
    let stores = UnreadStores::new(system, program.firmware);
    let stores = if following == Following::Condensed {
        let feed = AccessFeed { clock, is_wanted, jobs, batch, sink: &mut recorder };
        Condenser::new(feed, stores, &program.board).run(&program, &mut machine)?
    } else {
        let feed = AccessFeed { clock, is_wanted, jobs, batch, sink: (&mut recorder, &mut writer) };
        match following {
            Following::Never => FeedObserver::<_, false>(feed, stores).run(&program, &mut machine),
            _ => FeedObserver::<_, true>(feed, stores).run(&program, &mut machine),
        }?
    };
    // Code may also lie where no section says so.
    let fetched =
        machine.fetched_from().flat_map(|memory| &needs[platform.banks_with(memory.into())]);
    if let Some(&needed) = fetched.max().filter(|&&needed| needed > following) {
        return record(system, index, options, needed);
    }
    writer.map(TraceWriter::finish).transpose()?;
    let origin = RecordingOrigin::Simulation {
        facts: system.facts(name),
        timing: SimulatedTiming::default(),
    };
    let length = program.length(&machine);
    let window = Window::once(length);
    let mut recording = recorder.finish(name, window, program.names.clone(), origin);
    recording.summary.rtos = system.workload.threads.as_deref().cloned();
    let run = program.conclude(machine, &stores)?;
    peripherals::check_uncached(platform, &program.board.peripherals, &run)?;
    recording.summary.firmware = Some(run);
    Ok(recording)
}
