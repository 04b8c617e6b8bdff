//! Modes that another simulator runs, in a process of its own.
//!
//! A probe in that program reports each access through a ring in shared memory. A [`Session`]
//! listens to it. [`ports`] turns the program's sockets and addresses into the platform's memories,
//! [`context`] tells which task made each access, and [`modes`] which mode the run is in. Each mode
//! has a [`timeline`] of its own, with its own recorder. [`faults`] runs the program again with
//! wrong bits in what it reads, and [`listing`] only lists its sockets.

mod context;
mod faults;
mod listing;
mod modes;
mod ports;
mod timeline;

use self::context::ContextTracker;
pub(crate) use self::faults::{TIMEOUT_FACTOR, TIMEOUT_MARGIN};
pub(crate) use self::listing::{ListedTarget, list_targets};
use self::modes::ModeTimelines;
use self::ports::AccessPorts;
use super::Driver;
use super::{RecordOptions, System};
use crate::bridge::{InjectionReport, Launch, Listener, ProbeEvent, ProbePlan};
use crate::error::{Error, Result};
use crate::exposure::{Attachment, ProgramExit, Recording, SubQuantumShare};
use crate::progress::Monitor;
use crate::spec::Platform;
use crate::spec::workload::{AttachedProgram, Source};
use crate::trace::{Access, AccessKind, BATCH, IntakeSummary, Sink, TraceWriter};
use crate::units::{Address, Duration, Time};

/// Accesses that a campaign keeps of its golden run, in a few GiB.
const MAX_KEPT: u32 = 40_000_000;

/// Listens to one run of the program, and records each of its modes.
struct Session<'a> {
    platform: &'a Platform,
    monitor: &'a Monitor,
    ports: AccessPorts<'a>,
    context: ContextTracker,
    modes: ModeTimelines<'a>,
    sub_quantum: SubQuantumShare,
    /// Writes the accesses as a trace.
    copy: Option<TraceWriter>,
    batch: Vec<Access>,
    latest: Time,
    /// What is known of the run as a whole.
    intake: IntakeSummary,
    failed: u64,
    /// For a campaign, the accesses so far. Each then has its number in place of its job's.
    counted: Option<u32>,
    report: InjectionReport,
}

pub(super) const DRIVER: Driver = Driver {
    serves: |source| matches!(source, Source::Attached(_)),
    record: |system, modes, options| {
        let mut session = Session::new(system, modes, options, false)?;
        let (ending, rivals) =
            session.listen(launch(program(system, modes)), ProbePlan::default())?;
        Ok(session.finish(system, ending, rivals)?.into_iter().map(|(run, _)| run).collect())
    },
    golden_runs: Some(|system, modes, options| {
        Ok(Box::new(faults::AttachedTarget::new(system, modes, options)?))
    }),
};

/// The one program behind these modes.
fn program<'a>(system: &'a System, modes: &[usize]) -> &'a AttachedProgram {
    match &system.workload.modes[modes[0]].source {
        Source::Attached(program) => program,
        _ => unreachable!("the driver serves attached programs"),
    }
}

fn launch(program: &AttachedProgram) -> Launch<'_> {
    let AttachedProgram { command, systemc, divert_output } = program;
    Launch { command, systemc: systemc.as_deref(), divert_output: *divert_output, capture: None }
}

impl Listener for Session<'_> {
    #[inline(always)]
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access { source, process, kind, time, address, size } => {
                self.access(source, process, kind, time, address, size)
            }
            _ => self.handle_rare(event),
        }
    }

    fn wants_sockets(&self) -> bool {
        self.platform.memories.values().any(|memory| !memory.binding.sockets.is_empty())
    }

    fn has_enough(&self) -> bool {
        self.monitor.check().is_err()
    }

    fn conclude(&mut self, report: InjectionReport) {
        self.report = report;
    }
}

impl<'a> Session<'a> {
    /// For a campaign, the session also `keeps` every access.
    fn new(
        system: &'a System,
        modes: &[usize],
        options: RecordOptions<'a>,
        keeps: bool,
    ) -> Result<Self> {
        let System { platform, workload, .. } = system;
        let context = ContextTracker::new(workload);
        Ok(Self {
            platform,
            monitor: &system.monitor,
            ports: AccessPorts::new(platform),
            modes: ModeTimelines::new(system, modes, options, keeps),
            sub_quantum: SubQuantumShare::new(platform.memories.len(), platform.quantum),
            copy: options.writer(platform, None, context.names())?,
            context,
            batch: Vec::with_capacity(BATCH),
            latest: Time::ZERO,
            intake: IntakeSummary::default(),
            failed: 0,
            counted: keeps.then_some(0),
            report: InjectionReport::default(),
        })
    }

    /// Runs the program. Returns how it ended, and how many other processes tried to report too.
    fn listen(&mut self, launch: Launch<'_>, mut plan: ProbePlan) -> Result<(ProgramExit, u32)> {
        self.ports.plan(&mut plan, self.context.watched());
        let ending = launch.run(&plan, self)?;
        self.monitor.check().map(|()| ending)
    }

    #[inline(always)]
    fn access(
        &mut self,
        source: u32,
        process: u32,
        kind: AccessKind,
        time: Time,
        address: Address,
        size: u32,
    ) -> Result<()> {
        let number = self.counted;
        self.counted = number.map(|number| number + u32::from(size > 0));
        if number > Some(MAX_KEPT) {
            return Err(Error::new(format!(
                "a campaign's run may make {MAX_KEPT} accesses at most"
            ))
            .fix("give the program less to do"));
        }
        let Some(routes) = self.ports.routes(source)?.filter(|_| size > 0) else { return Ok(()) };
        let (time, mut covered) = (self.advance(time)?, 0);
        for index in routes {
            let Some(part) = self.ports.decode(index, kind, address, size) else { continue };
            if let Some(mode) = self.context.on_access(process, kind, part.address) {
                self.switch_mode(Some(mode), time);
            }
            let ((task, job), ports::DecodedAccess { memory, offset, size, .. }) =
                (self.context.job_of(process), part);
            self.batch.push(Access {
                time,
                offset,
                size,
                task,
                job: number.unwrap_or(job),
                memory,
                kind,
            });
            covered += size;
        }
        if covered < size {
            self.intake.outside.count(kind);
            self.intake.first_outside.get_or_insert(address.0);
        }
        if self.batch.len() >= BATCH {
            self.flush();
        }
        Ok(())
    }

    /// Accesses count in the order in which they took effect, so time must not step back.
    #[inline(always)]
    fn advance(&mut self, time: Time) -> Result<Time> {
        if time < self.latest {
            self.intake.clamped += 1;
            self.intake.farthest_clamp = self.intake.farthest_clamp.max(self.latest - time);
        } else if time < Time::ZERO + Duration::LIMIT {
            self.latest = time;
        } else {
            return Err(Error::new("the simulator's time is past the limit of 53 days")
                .fix("check that it reports picoseconds from its start"));
        }
        Ok(self.latest)
    }

    #[inline(never)]
    fn handle_rare(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access { .. } => unreachable!("`hear` handles accesses"),
            ProbeEvent::Value { watch, process, time, bytes, mask } => {
                if let Some(mode) = self.context.on_value(watch, process, bytes, mask)? {
                    self.switch_mode(mode.or(self.modes.usual()), self.latest.max(time));
                }
            }
            ProbeEvent::Dmi { source, granted } => self.ports.note_dmi(source, granted),
            ProbeEvent::Unanswered { source } => self.ports.note_unanswered(source),
            ProbeEvent::Failed => self.failed += 1,
            ProbeEvent::Quantum(quantum) => {
                self.sub_quantum.quantum = self.sub_quantum.quantum.max(quantum)
            }
            // sc_start() may be given the largest time there is, and then ends there.
            ProbeEvent::Finish(time) if time >= Time::ZERO + Duration::LIMIT => {}
            ProbeEvent::Finish(time) => self.latest = self.latest.max(time),
            ProbeEvent::Elaborated => self.ports.check_sockets()?,
            ProbeEvent::Source { source, flags, names } => self.ports.add(source, flags, names)?,
            ProbeEvent::Process { process, name } => self.context.name_process(process, name)?,
            ProbeEvent::Task { process, name } => self.context.mark(process, name)?,
            ProbeEvent::Mode { time, name } => {
                if let Some(mode) = self.modes.named(name)? {
                    let time = self.advance(self.latest.max(time))?;
                    self.switch_mode(mode, time);
                }
            }
        }
        Ok(())
    }

    fn switch_mode(&mut self, mode: Option<usize>, time: Time) {
        if !self.modes.is_in(mode) {
            self.flush();
            self.modes.switch(mode, time);
        }
    }

    fn flush(&mut self) {
        self.copy.iter_mut().for_each(|copy| copy.name_tasks(self.context.names()));
        (&mut self.modes, (&mut self.sub_quantum, &mut self.copy)).accept(&self.batch);
        self.batch.clear();
    }

    fn finish(
        mut self,
        system: &System,
        ending: ProgramExit,
        rivals: u32,
    ) -> Result<Vec<(Recording, Vec<Access>)>> {
        self.flush();
        let workload = &system.workload;
        self.ports.check_traffic(ending, &self.intake)?;
        self.copy.map(TraceWriter::finish).transpose()?;
        let attachment = Attachment {
            ending,
            unseen: self.ports.unseen(workload),
            untracked: self.ports.untracked(),
            dmi_refused: self.ports.dmi_refused(),
            failed: self.failed,
            rivals,
            ignored_modes: self.modes.ignored(),
            unmet: self.context.unmet(workload),
            handlers: self.context.handlers(workload),
            modeless: self.modes.modeless(self.latest),
            quantum: self.sub_quantum.quantum,
            brief_share: self.sub_quantum.share(),
            missed: Duration::ZERO,
            facts: system.attachment_facts(),
            traffic: None,
        };
        self.modes.finish(self.latest, self.context.names(), &self.intake, &attachment)
    }
}
