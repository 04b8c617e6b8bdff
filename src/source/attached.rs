//! Records the modes of a workload from another simulator, as it runs.

mod faults;
mod listing;
mod modes;
mod sources;
mod switches;
mod timeline;

use std::path::Path;

pub(crate) use self::faults::{AttachedRunner, Comparand};
pub(crate) use self::listing::{ListedTarget, list_targets};
use self::modes::ModeTimelines;
use self::sources::AccessPorts;
use self::switches::ContextTracker;
use super::{RecordOptions, System};
use crate::bridge::{InjectionReport, Launch, Listener, ProbeEvent, ProbePlan};
use crate::error::{Error, Result};
use crate::exposure::{Attachment, ProgramExit, Recording, SubQuantumShare};
use crate::spec::Platform;
use crate::trace::{Access, AccessKind, BATCH, IntakeSummary, Sink, TraceWriter};
use crate::units::{Address, Duration, Time};

/// Accesses that a campaign keeps of its clean run, in a few GiB.
const MAX_KEPT: u32 = 40_000_000;

struct Session<'a> {
    platform: &'a Platform,
    sources: AccessPorts<'a>,
    switches: ContextTracker,
    modes: ModeTimelines<'a>,
    brevity: SubQuantumShare,
    copy: Option<TraceWriter>,
    batch: Vec<Access>,
    latest: Time,
    /// What is known of the run as a whole.
    intake: IntakeSummary,
    failed: u64,
    /// For a campaign, the accesses so far. Each then has its number in place of its job's.
    counted: Option<u32>,
    tampering: InjectionReport,
}

/// Records every mode that reads no trace, or else the `chosen` one alone.
pub(crate) fn attach(
    blueprint: &System,
    chosen: Option<usize>,
    launch: Launch<'_>,
    extras: RecordOptions<'_>,
) -> Result<Vec<Recording>> {
    let mut session = Session::new(blueprint, chosen, extras, false)?;
    let (ending, rivals) = session.listen(launch, ProbePlan::default())?;
    let runs = session.finish(blueprint, ending, rivals)?;
    Ok(runs.into_iter().map(|(recording, _)| recording).collect())
}

impl Listener for Session<'_> {
    #[inline(always)]
    fn hear(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access { source, process, kind, time, address, size } => {
                self.access((source, process), kind, time, address, size)
            }
            _ => self.hear_rarely(event),
        }
    }

    fn wants_sockets(&self) -> bool {
        self.platform.memories.values().any(|memory| !memory.plug.sockets.is_empty())
    }

    fn conclude(&mut self, tampering: InjectionReport) {
        self.tampering = tampering;
    }
}

impl<'a> Session<'a> {
    /// One that `keeps` the accesses serves a campaign.
    fn new(
        blueprint: &'a System,
        chosen: Option<usize>,
        extras: RecordOptions<'a>,
        keeps: bool,
    ) -> Result<Self> {
        let System { platform, workload, .. } = blueprint;
        let bases = || platform.memories.values().map(|memory| memory.span.base()).collect();
        let copy = |path: &Path| TraceWriter::create(path, None, bases());
        Ok(Self {
            platform,
            sources: AccessPorts::new(platform),
            switches: ContextTracker::new(workload),
            modes: ModeTimelines::new(blueprint, chosen, extras, keeps)?,
            brevity: SubQuantumShare::new(platform.memories.len(), platform.quantum),
            copy: extras.trace_out.map(copy).transpose()?,
            batch: Vec::with_capacity(BATCH),
            latest: Time::ZERO,
            intake: IntakeSummary::default(),
            failed: 0,
            counted: keeps.then_some(0),
            tampering: InjectionReport::default(),
        })
    }

    fn listen(&mut self, launch: Launch<'_>, mut plan: ProbePlan) -> Result<(ProgramExit, u32)> {
        self.sources.plan(&mut plan, self.switches.watched());
        launch.run(&plan, self)
    }

    #[inline(always)]
    fn access(
        &mut self,
        (source, process): (u32, u32),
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
        let Some(routes) = self.sources.routes(source)?.filter(|_| size > 0) else { return Ok(()) };
        let (time, mut covered) = (self.advance(time)?, 0);
        for index in routes {
            let Some(part) = self.sources.decode(index, kind, address, size) else { continue };
            if let Some(mode) = self.switches.on_access(process, kind, part.address) {
                self.switch_mode(Some(mode), time);
            }
            let ((task, job), sources::DecodedAccess { memory, offset, size, .. }) =
                (self.switches.job_of(process), part);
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
    fn hear_rarely(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access { .. } => unreachable!("accesses are heard elsewhere"),
            ProbeEvent::Value { watch, process, time, bytes, mask } => {
                if let Some(mode) = self.switches.on_value(watch, process, bytes, mask)? {
                    self.switch_mode(mode.or(self.modes.usual()), self.latest.max(time));
                }
            }
            ProbeEvent::Dmi { source, granted } => self.sources.note_dmi(source, granted),
            ProbeEvent::Unanswered { source } => self.sources.note_unanswered(source),
            ProbeEvent::Failed => self.failed += 1,
            ProbeEvent::Quantum(quantum) => {
                self.brevity.quantum = self.brevity.quantum.max(quantum)
            }
            // sc_start() may be given the largest time there is, and then ends there.
            ProbeEvent::Finish(time) if time >= Time::ZERO + Duration::LIMIT => {}
            ProbeEvent::Finish(time) => self.latest = self.latest.max(time),
            ProbeEvent::Elaborated => self.sources.check_sockets()?,
            ProbeEvent::Source { source, flags, names } => {
                self.sources.add(source, flags, names)?
            }
            ProbeEvent::Process { process, name } => self.switches.name_process(process, name)?,
            ProbeEvent::Task { process, name } => self.switches.mark(process, name)?,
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
        self.copy.iter_mut().for_each(|copy| copy.name_tasks(self.switches.names()));
        (&mut self.modes, (&mut self.brevity, &mut self.copy)).accept(&self.batch);
        self.batch.clear();
    }

    fn finish(
        mut self,
        blueprint: &System,
        ending: ProgramExit,
        rivals: u32,
    ) -> Result<Vec<(Recording, Vec<Access>)>> {
        self.flush();
        let workload = &blueprint.workload;
        self.sources.check_traffic(ending, &self.intake)?;
        self.copy.map(TraceWriter::finish).transpose()?;
        let attachment = Attachment {
            ending,
            unseen: self.sources.unseen(workload),
            untracked: self.sources.untracked(),
            dmi_refused: self.sources.dmi_refused(),
            failed: self.failed,
            rivals,
            ignored_modes: self.modes.ignored(),
            unmet: self.switches.unmet(workload),
            handlers: self.switches.handlers(workload),
            modeless: self.modes.modeless(self.latest),
            quantum: self.brevity.quantum,
            brief_share: self.brevity.share(),
            missed: Duration::ZERO,
            facts: blueprint.attachment_facts(),
        };
        self.modes.finish(self.latest, self.switches.names(), &self.intake, &attachment)
    }
}
