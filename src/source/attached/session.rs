//! Listens to one run of an attached program, audits it, and records each of its modes.

use super::context::ContextTracker;
use super::modes::ModeTimelines;
use super::overlap::OverlapOrder;
use super::parked::ParkedProcesses;
use super::ports::{AccessPorts, DecodedAccess, KnownPlace, MAX_SWEPT};
use super::qemu::{self, DeadBytes, GuestRun};
use super::repeats::{KnownForm, KnownForms, StreamPosition};
use super::threads::{self, AuditedMemory};
use super::traffic::{AccessShape, Checkpoints, TrafficHash};
use super::{is_audited, program};
use crate::bridge::{
    InjectionReport, Launch, Listener, MemoryUses, NextAccesses, ProbeAccess, ProbeEvent,
    ProbePlan, Qemu, RunOptions, Termination,
};
use crate::error::{Error, Result};
use crate::exposure::{Attachment, Recording, SubQuantumShare};
use crate::source::{RecordOptions, System};
use crate::spec::workload::RtosLayout;
use crate::trace::audit::{
    AuditResult, CodeAudit, StreamGap, Sweeps, ValueAudit, Values, WordMask,
};
use crate::trace::{Access, AccessKind, BATCH, IntakeSummary, Sink, TraceWriter};
use crate::units::{Address, Duration, Time};

/// Accesses that a campaign keeps of its golden run, in a few GiB.
const MAX_KEPT: u32 = 40_000_000;
/// To start the loop for [`repeats`](super::repeats) takes time too. If it stops after fewer
/// accesses than the first of these, so many are taken without it.
const FEW_REPEATS: usize = 2;
const UNLIKE_ACCESSES: usize = 8;

pub(super) struct Session<'a> {
    system: &'a System,
    /// One of the modes that it records.
    first_mode: usize,
    pub(super) ports: AccessPorts<'a>,
    forms: KnownForms,
    pub(super) context: ContextTracker<'a>,
    pub(super) order: OverlapOrder,
    modes: ModeTimelines<'a>,
    sub_quantum: SubQuantumShare,
    /// Writes the accesses as a trace.
    copy: Option<TraceWriter>,
    batch: Vec<Access>,
    pub(super) latest: Time,
    /// What is known of the run as a whole.
    intake: IntakeSummary,
    failed: u64,
    pub(super) audit: AuditResult,
    values: ValueAudit,
    code: CodeAudit,
    parked: ParkedProcesses,
    /// By memory, whether a sweep has reached its last byte.
    swept: Vec<bool>,
    /// Of the accesses to tracked memories.
    traffic: TrafficHash,
    /// Of all accesses, if the run is to be verified.
    pub(super) checkpoints: Option<Checkpoints>,
    /// For a campaign, the accesses so far. Each then has its number in place of its job's.
    counted: Option<u32>,
    pub(super) report: InjectionReport,
    qemu: Option<Qemu<'a>>,
    pub(super) guest: GuestRun,
    /// Present if a run in QEMU is to be verified.
    pub(super) dead: Option<DeadBytes<'a>>,
}

impl Listener for Session<'_> {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        self.handle(event)
    }

    /// Nearly every access lies in one memory, comes in order of time, and changes no mode.
    /// For those, this does what [`access`](Self::access) would, in fewer steps.
    #[inline(never)]
    fn on_accesses(&mut self, next: &mut NextAccesses<'_>) {
        let is_busy = self.counted.is_some() || self.checkpoints.is_some() || !self.order.is_idle();
        if is_busy || self.parked.awaits_any() || self.context.enters_modes() {
            return;
        }
        while let Some(first) = next.first_access() {
            let before = next.records();
            self.take_repeats(next, first.process);
            let others = if before - next.records() < FEW_REPEATS { UNLIKE_ACCESSES } else { 1 };
            for _ in 0..others {
                if self.batch.len() >= BATCH {
                    self.flush();
                }
                if self.take_in_place(next).is_none() {
                    return;
                }
            }
        }
    }

    fn wants_sockets(&self) -> bool {
        self.ports.names_sockets()
    }

    fn has_enough(&self) -> bool {
        self.system.monitor.check().is_err()
    }

    fn conclude(&mut self, report: InjectionReport) {
        self.report = report;
    }
}

impl<'a> Session<'a> {
    /// For a campaign, the session also `keeps` every access.
    pub(super) fn new(
        system: &'a System,
        modes: &[usize],
        options: RecordOptions<'a>,
        keeps: bool,
    ) -> Result<Self> {
        let System { platform, workload, .. } = system;
        let (context, is_off) = (ContextTracker::new(system), workload.modes[modes[0]].no_audit);
        let program = program(system, modes);
        let (qemu, verifies) = (qemu::of(program), program.verify && !keeps);
        Ok(Self {
            system,
            first_mode: modes[0],
            ports: AccessPorts::new(platform),
            forms: KnownForms::new(),
            order: OverlapOrder::new(keeps),
            modes: ModeTimelines::new(system, modes, options, keeps),
            sub_quantum: SubQuantumShare::new(platform.addressed().len(), platform.quantum),
            copy: options.writer(platform, None, context.names())?,
            context,
            batch: Vec::with_capacity(BATCH),
            latest: Time::ZERO,
            intake: IntakeSummary::default(),
            failed: 0,
            audit: AuditResult { is_off, ..AuditResult::default() },
            values: ValueAudit::new(platform.layouts()),
            code: CodeAudit::new(platform, workload.image.as_deref().filter(|_| !is_off)),
            parked: ParkedProcesses::default(),
            swept: vec![false; platform.addressed().len()],
            traffic: TrafficHash::default(),
            checkpoints: verifies.then(Checkpoints::new),
            counted: keeps.then_some(0),
            report: InjectionReport::default(),
            qemu,
            guest: GuestRun::default(),
            dead: (verifies && qemu.is_some()).then(|| DeadBytes::new(system)),
        })
    }

    /// Runs the program.
    pub(super) fn listen(
        &mut self,
        launch: Launch<'_>,
        mut plan: ProbePlan,
    ) -> Result<Termination> {
        let (values, verify) = (!self.audit.is_off, self.checkpoints.is_some());
        // The values also give the threads their names.
        let sends_values = values || self.system.workload.rtos.is_some();
        plan.options(RunOptions { values: sends_values, verify, ..RunOptions::default() });
        self.ports.check_watched(self.context.watched())?;
        self.ports.plan(&mut plan, self.context.watched());
        let uses = self.system.platform.addressed().values().map(|memory| MemoryUses {
            sweep: values && is_audited(memory) && memory.size() <= MAX_SWEPT,
            ..MemoryUses::default()
        });
        self.ports.plan_regions(&mut plan, uses);
        self.qemu.inspect(|_| qemu::plan(self.system, &mut plan, None));
        let end = launch.run(&plan, self)?;
        self.system.monitor.check().map(|()| end)
    }

    /// By memory, all that a scrambled run may do with it.
    pub(super) fn scrambling(&self) -> Vec<MemoryUses> {
        let memories = self.system.platform.addressed().values().enumerate();
        let uses = memories.map(|(index, memory)| MemoryUses {
            sweep: false,
            scramble: is_audited(memory) && (self.qemu.is_some() || self.ports.can_scramble(index)),
            by_debug: self.swept[index],
            by_transactions: memory.size() <= MAX_SWEPT,
        });
        uses.collect()
    }

    /// Takes the next accesses while they are like earlier ones, and of this process.
    #[inline(always)]
    fn take_repeats(&mut self, next: &mut NextAccesses<'_>, process: u32) {
        let mut running = self.context.running(process);
        let mut position = StreamPosition { traffic: self.traffic, latest: self.latest };
        self.forms.take(next, &mut running, &mut position, &mut self.values, &mut self.batch);
        (self.traffic, self.latest) = (position.traffic, position.latest);
        if let Some(address) = running.fetched {
            self.context.on_fetch(process, address, Values::Unknown);
        }
    }

    /// Takes the next access if it has a known place and comes in order of time, and notes its form.
    #[inline(always)]
    fn take_in_place(&mut self, next: &mut NextAccesses<'_>) -> Option<()> {
        let (packed, access) = (next.first()?, next.first_access()?);
        let ProbeAccess { process, kind, time, address, size, values, .. } = access;
        let is_in_order = self.latest <= time && time < Time::ZERO + Duration::LIMIT;
        let place = self.ports.known_place(&access).filter(|_| is_in_order)?;
        let KnownPlace { memory, offset, .. } = place;
        let layout = self.system.platform.memories[usize::from(memory.0)].layout();
        let is_followed = self.context.follows_reads() && self.ports.may_fetch(&access);
        if is_followed {
            self.context.on_fetch(process, layout.address_of(offset), values);
        }
        if !is_followed || layout.bank.is_none() {
            let known = KnownForm {
                form: packed.form,
                local: address.0.wrapping_sub(offset),
                base: layout.span.base().0,
                offsets: place.size - u64::from(size) + 1,
                shape: AccessShape::of(&access),
                data: WordMask::of(values, size),
                size,
                memory,
                kind,
                is_followed,
            };
            self.forms.learn(&packed, known);
        }
        let (task, job) = self.context.job_of(process);
        let own = Access { time, offset, size, task, job, memory, kind };
        self.traffic.add(&access);
        self.values.take(&own, values);
        self.batch.push(own);
        self.latest = time;
        next.skip(1);
        Some(())
    }

    #[inline(always)]
    fn access(&mut self, access: ProbeAccess<'_>) -> Result<()> {
        let ProbeAccess { source, process, kind, size, .. } = access;
        let number = self.counted;
        self.counted = number.map(|number| number + u32::from(size > 0));
        if number > Some(MAX_KEPT) {
            return Err(too_many_accesses(access.time));
        }
        self.checkpoints.iter_mut().for_each(|checkpoints| checkpoints.add(&access));
        self.dead.iter_mut().try_for_each(|dead| dead.count(access.time))?;
        if !self.ports.enter(source)? || size == 0 {
            return Ok(());
        }
        self.traffic.add(&access);
        if self.parked.awaits_any() {
            self.parked.on_access(process, &self.context, &self.ports);
        }
        let (time, mut covered, mut done) = (self.advance(access.time)?, 0, 0);
        while let Some(part) = self.ports.decode(&access, &mut done) {
            self.ports.note_access(source, &part);
            if part.part.bit.is_some() {
                self.access_bit(&part, kind)?;
            }
            self.dead.iter_mut().for_each(|dead| dead.take(&part));
            if self.ports.may_fetch(&access)
                && let Some(mode) = self.context.on_fetch(process, part.address, part.values)
            {
                self.switch_mode(Some(mode), time);
            }
            let (task, job) = self.context.job_of(process);
            let own = Access { time, task, job: number.unwrap_or(job), ..part.access };
            if self.order.is_idle() {
                self.values.take(&own, part.values);
                self.batch.push(own);
            } else {
                self.order.take(own, part.values, &mut self.values);
                self.order.release(&mut self.batch, time);
            }
            covered += part.part.addresses.size() as u32;
        }
        if covered < size {
            self.intake.outside.count(kind);
            self.intake.first_outside.get_or_insert(access.address.0);
            self.ports.note_outside(&access);
        }
        if self.batch.len() >= BATCH {
            self.flush();
        }
        Ok(())
    }

    /// Takes an access of this `kind` to a bit-band region, which the probe does not know for one to
    /// its byte.
    #[cold]
    fn access_bit(&mut self, bit: &DecodedAccess<'_>, kind: AccessKind) -> Result<()> {
        self.values.take(&Access { kind, ..bit.access }, bit.values);
        let is_watched = |(base, size): (Address, u64)| bit.address.0.wrapping_sub(base.0) < size;
        let need = match self.counted {
            Some(_) if self.qemu.is_none() => "faults cannot be injected into",
            _ if kind.writes() && self.context.watched().any(is_watched) => "no `when` can follow",
            _ => return Ok(()),
        };
        let cause =
            format!("{need} the byte at {}, which is accessed through `bit_band`", bit.address);
        let fix = "name the memory's own `socket`, behind the model that serves that region";
        self.system.platform.memory_table(bit.part.memory).key("bit_band").refuse(cause, fix)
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
            return Err(Error::new(format!(
                "the simulator's time of {time} is past the limit of 53 days"
            ))
            .fix("check that it reports picoseconds from its start"));
        }
        Ok(self.latest)
    }

    fn handle(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access(access) => self.access(access)?,
            ProbeEvent::Swept(bytes) => self.sweep(&bytes)?,
            ProbeEvent::Begun { number, request } => self.begin(number, &request)?,
            ProbeEvent::Ending(number) => self.order.ending(number),
            ProbeEvent::Ended => {
                self.order.ended();
                self.order.release(&mut self.batch, self.latest);
            }
            ProbeEvent::DmiAsked { source, process, time, has_accessed } => {
                self.parked.on_refusal(source, process, time, has_accessed)
            }
            ProbeEvent::Guest(event) => self.guest.take(event),
            ProbeEvent::DebugRead => self.audit.debug_reads += 1,
            ProbeEvent::Scrambles { source } => self.ports.note_scrambles(source),
            ProbeEvent::Scrambled { .. } | ProbeEvent::Printed(_) | ProbeEvent::Forked => {}
            ProbeEvent::Value { watch, process, time, bytes, mask } => {
                let memory = &AuditedMemory { system: self.system, values: &self.values };
                if let Some(mode) = self.context.on_value(watch, process, (bytes, mask), memory)? {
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
            ProbeEvent::Source { source, flags, names } => {
                self.ports.add(source, flags, names)?;
                self.forms.forget();
            }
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

    fn begin(&mut self, number: u32, request: &ProbeAccess<'_>) -> Result<()> {
        let (time, (task, job)) =
            (self.latest.max(request.time), self.context.job_of(request.process));
        self.ports.enter(request.source)?;
        let (job, mut done) = (self.counted.unwrap_or(job), 0);
        while let Some(part) = self.ports.decode(request, &mut done) {
            self.order.begin(number, Access { time, task, job, ..part.access });
        }
        Ok(())
    }

    fn sweep(&mut self, bytes: &ProbeAccess<'_>) -> Result<()> {
        let mut done = 0;
        while let Some(part) = self.ports.decode(bytes, &mut done) {
            // A write that is in flight may or may not have taken effect.
            self.order.forget_open_writes(&mut self.values);
            self.values.sweep(&part.access, part.values);
            self.order.forget_open_writes(&mut self.values);
            let (index, time) = (usize::from(part.access.memory.0), bytes.time - Time::ZERO);
            let (name, memory) = self.system.platform.memories.get_index(index).expect("routed");
            if part.access.offset + u64::from(part.access.size) == memory.size() {
                let sweeps = self.audit.sweeps.get_or_insert_with(Sweeps::default);
                sweeps.count += u64::from(sweeps.count == 0 || time != sweeps.last);
                sweeps.last = time;
                sweeps.memories.extend((!self.swept[index]).then(|| name.clone()));
                self.swept[index] = true;
            }
        }
        Ok(())
    }

    fn switch_mode(&mut self, mode: Option<usize>, time: Time) {
        if !self.modes.is_in(mode) {
            self.order.release_all(&mut self.batch, time);
            self.flush();
            self.modes.switch(mode, time);
            self.latest = self.latest.max(time);
        }
    }

    fn flush(&mut self) {
        self.copy.iter_mut().for_each(|copy| copy.name_tasks(self.context.names()));
        self.modes.name_tasks(self.context.names());
        let others = (&mut self.sub_quantum, (&mut self.copy, &mut self.code));
        (&mut self.modes, others).accept(&self.batch);
        self.batch.clear();
    }

    /// The threads that the run has shown, if its program has an RTOS.
    pub(super) fn into_threads(mut self) -> Option<RtosLayout> {
        self.context.take_threads(&AuditedMemory { system: self.system, values: &self.values })
    }

    /// Returns each mode's recording, with its accesses if the session keeps them.
    pub(super) fn finish(mut self, end: Termination) -> Result<Vec<(Recording, Vec<Access>)>> {
        self.order.finish(&mut self.batch, self.latest);
        self.flush();
        let System { platform, workload, .. } = self.system;
        self.ports.check_traffic(end.exit, &self.intake, self.qemu.is_some())?;
        let mut audit = self.audit;
        if !audit.is_off {
            self.values.conclude(&mut audit);
        }
        self.code.conclude(true, &mut audit);
        audit.gaps.extend(self.ports.gaps());
        audit.gaps.extend(self.guest.gaps().filter(|_| audit.verification.is_none()));
        audit.gaps.extend(self.parked.gap(&self.context, &self.ports));
        audit.gaps.extend(end.unfinished.map(StreamGap::everywhere));
        let attachment = Attachment {
            ending: end.exit,
            unseen: self.ports.unseen(workload),
            untracked: self.ports.untracked(),
            dmi_refused: self.ports.dmi_refused(),
            failed: self.failed,
            rivals: end.rivals,
            command: None,
            qemu: self.qemu.map(|qemu| self.guest.summary(qemu, platform)).transpose()?,
            ignored_modes: self.modes.ignored(),
            unmet: self.context.unmet(workload),
            handlers: self.context.handlers(workload),
            modeless: self.modes.modeless(self.latest),
            quantum: self.sub_quantum.quantum,
            brief_share: self.sub_quantum.share(),
            missed: Duration::ZERO,
            facts: self.system.attachment_facts(),
            traffic: self.values.has_values().then_some(self.traffic.value()),
        };
        let intake = IntakeSummary { audit: Some(audit.clone()), ..self.intake };
        let mut runs =
            self.modes.finish(self.latest, self.context.names(), &intake, &attachment)?;
        let seen =
            self.context.take_threads(&AuditedMemory { system: self.system, values: &self.values });
        if let Some(layout) = workload.threads.as_deref().or(seen.as_ref()) {
            runs.iter_mut().for_each(|(run, _)| threads::name_threads(&mut run.summary, layout));
        }
        if let Some(mut copy) = self.copy {
            // A trace has no place for the rest of what is known of the program.
            let attached = runs.iter().filter_map(|(run, _)| run.summary.attached.as_ref());
            let mode = &workload.modes[self.first_mode];
            audit.gaps.extend(attached.flat_map(|run| run.gaps(platform, mode)));
            copy.note_audit(&audit);
            copy.finish()?;
        }
        Ok(runs)
    }
}

#[cold]
fn too_many_accesses(time: Time) -> Error {
    Error::new(format!(
        "a campaign's run may make {MAX_KEPT} accesses, and this one has made more by {time}"
    ))
    .fix("give the program less to do")
}
