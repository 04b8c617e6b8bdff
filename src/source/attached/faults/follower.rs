//! Follows a faulty run of an attached program, access by access.
//!
//! That is needed to tell when a safety mechanism fires, what has left the program before, and
//! which task reads the upset. The probe asks a question wherever the answer changes the run: at a
//! read of the upset that may have to be hidden, at a detector, and when a watchdog may expire. So
//! a run stops exactly at its detection, however far the program was ahead of us.

use smallvec::SmallVec;

use crate::bridge::{ProbeAccess, ProbeEvent, ProbePlan, RunOptions};
use crate::error::Result;
use crate::source::System;
use crate::source::attached::context::ContextTracker;
use crate::source::attached::ports::{AccessPorts, DecodedAccess, each_name};
use crate::source::attached::qemu::{FlipSchedule, GuestRun};
use crate::source::attached::threads::AuditedMemory;
use crate::source::fault::detection::{DetectorWatch, UpsetReads};
use crate::source::fault::{ByteLocation, Overwrite, Visibility};
use crate::spec::workload::{Detector, ProgramEvent};
use crate::trace::TaskId;
use crate::trace::audit::{ValueAudit, Values};
use crate::units::{Address, AddressRange, Duration, Time};

/// By output object, each byte that was written to it, with its address.
pub(super) type OutputWrites = Vec<Vec<(Address, Option<u8>)>>;

/// The wrong bits of a run.
#[derive(Clone, Copy, Default)]
pub(super) struct ProbeFault<'a> {
    pub(super) wrong: &'a [(ByteLocation, u8)],
    /// The number of the access that they precede.
    pub(super) from: u32,
    pub(super) visibility: Visibility<'a>,
    /// How often the golden run reads them.
    pub(super) reads: usize,
    /// The number of the first access that the run must make itself.
    pub(super) first_needed: u32,
}

/// A byte with wrong bits, and its right value once a read has shown that.
#[derive(Clone)]
struct StruckByte {
    place: ByteLocation,
    bits: u8,
    right: Option<u8>,
}

#[derive(Clone)]
pub(super) struct RunFollower<'a> {
    system: &'a System,
    ports: AccessPorts<'a>,
    context: ContextTracker<'a>,
    /// The memories' contents, which are followed only to name an RTOS's threads.
    values: ValueAudit,
    pub(super) watch: DetectorWatch<'a>,
    visibility: Visibility<'a>,
    /// The bytes that have not been overwritten, and the number of the access that they precede.
    struck: SmallVec<[StruckByte; 2]>,
    from: u32,
    accesses: u32,
    /// The time of the last access to them before that.
    pub(super) untouched_since: u64,
    /// Whether the last read of those was to get the wrong bits.
    pub(super) shows: bool,
    pub(super) reads: UpsetReads,
    pub(super) overwrite: Option<Overwrite>,
    /// Each output's position among the objects, and its addresses.
    outputs: Vec<(usize, AddressRange)>,
    pub(super) written: OutputWrites,
    /// In picoseconds: the latest time so far, and the simulation's end if it has told that.
    pub(super) now: u64,
    pub(super) end: Option<u64>,
    /// In QEMU: the flips of a faulty run, and what the guest has done.
    pub(super) schedule: Option<FlipSchedule>,
    pub(super) guest: GuestRun,
}

/// The bytes whose read or write is a detector's event, and whether it is a write.
fn watched_bytes(detector: &Detector) -> Option<(AddressRange, bool)> {
    match detector.event {
        ProgramEvent::Function(entry) => Some((AddressRange::new(entry, 1)?, false)),
        ProgramEvent::Write(pattern) => Some((pattern.span, true)),
        _ => None,
    }
}

/// Refuses a function or a store that lies in no memory, since the probe would not report it.
pub(super) fn check_visible(system: &System) -> Result<()> {
    let mut all = system.workload.mechanisms.values().flat_map(|mechanism| {
        mechanism.detectors.iter().chain(mechanism.watchdog.iter().flat_map(|it| &it.kick))
    });
    let is_held = |span| system.platform.addressed().values().any(|it| it.span.overlaps(span));
    match all.find(|it| watched_bytes(it).is_some_and(|(span, _)| !is_held(span))) {
        Some(detector) => Err(detector.error(
            "lies in no memory of the platform, so nothing would be seen",
            "declare the register or the ROM as a memory too, with `immune = true`",
        )),
        None => Ok(()),
    }
}

fn byte(values: Values<'_>, index: u64) -> Option<u8> {
    match values.skip(index) {
        Values::Unknown => None,
        Values::Word(word) => Some(word as u8),
        Values::Bytes(all) => all.first().copied(),
        Values::Partial(all) => *all.first()?,
    }
}

impl<'a> RunFollower<'a> {
    /// For a run with no fault.
    pub(super) fn new(system: &'a System, watch: DetectorWatch<'a>) -> Self {
        let objects = system.workload.objects.values().enumerate();
        let outputs = objects.filter(|(_, it)| it.is_output()).map(|(index, it)| (index, it.span));
        let outputs = Vec::from_iter(outputs);
        Self {
            system,
            ports: AccessPorts::new(&system.platform),
            context: ContextTracker::new(system),
            values: ValueAudit::new(system.platform.layouts()),
            watch,
            visibility: Visibility::All,
            struck: SmallVec::new(),
            from: 0,
            accesses: 0,
            untouched_since: 0,
            shows: true,
            reads: UpsetReads::default(),
            overwrite: None,
            written: vec![Vec::new(); outputs.len()],
            outputs,
            now: 0,
            end: None,
            schedule: None,
            guest: GuestRun::default(),
        }
    }

    /// For a run with a `fault` that is yet to come.
    pub(super) fn with(mut self, fault: ProbeFault<'a>, schedule: Option<FlipSchedule>) -> Self {
        let ProbeFault { wrong, from, visibility, .. } = fault;
        if let Visibility::Without(mechanism) = visibility {
            self.watch.stop_watchdog(mechanism);
        }
        let struck = wrong.iter().map(|&(place, bits)| StruckByte { place, bits, right: None });
        Self { struck: struck.collect(), from, visibility, schedule, ..self }
    }

    /// The accesses so far.
    pub(super) fn accesses(&self) -> u32 {
        self.accesses
    }

    /// Asks the probe for the memories, and for all that it needs to know of them.
    pub(super) fn plan(&self, plan: &mut ProbePlan) {
        let unbuffered = !self.watch.is_empty();
        plan.options(RunOptions { values: true, unbuffered, ..RunOptions::default() });
        self.ports.plan(plan, self.context.watched());
        let detectors = self.system.workload.mechanisms.values().flat_map(|it| &it.detectors);
        for (span, writes) in detectors.filter_map(watched_bytes) {
            each_name(&self.system.platform, span, |name, span| plan.wait_at(name, span, writes));
        }
    }

    /// The outputs whose writes differ from the `golden` ones: so far, or in a `whole` run.
    pub(super) fn wrong_outputs(&self, golden: &OutputWrites, whole: bool) -> Vec<usize> {
        let pairs = self.outputs.iter().zip(self.written.iter().zip(golden));
        let wrong = pairs.filter(
            |(_, (own, golden))| if whole { own != golden } else { !golden.starts_with(own) },
        );
        wrong.map(|(&(object, _), _)| object).collect()
    }

    pub(super) fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            _ if self.watch.firing.is_some() => {}
            ProbeEvent::Access(access) if access.size > 0 => self.access(&access)?,
            ProbeEvent::Value { watch, process, bytes, mask, .. } => {
                let memory = &AuditedMemory { system: self.system, values: &self.values };
                self.context.on_value(watch, process, (bytes, mask), memory)?;
            }
            ProbeEvent::Guest(event) => self.guest.take(event),
            ProbeEvent::Source { source, flags, names } => self.ports.add(source, flags, names)?,
            ProbeEvent::Process { process, name } => self.context.name_process(process, name)?,
            ProbeEvent::Task { process, name } => self.context.mark(process, name)?,
            // sc_start() may be given the largest time there is, and then ends there.
            ProbeEvent::Finish(time)
                if Time::ZERO < time && time < Time::ZERO + Duration::LIMIT =>
            {
                self.pass_time(time);
                self.end = Some(self.now);
            }
            _ => {}
        }
        Ok(())
    }

    fn pass_time(&mut self, time: Time) {
        self.now = self.now.max(time.as_ps());
        self.watch.pass_time(self.now);
    }

    fn access(&mut self, access: &ProbeAccess<'_>) -> Result<()> {
        let (number, is_after_strike) = (self.accesses, self.accesses >= self.from);
        self.accesses = self.accesses.saturating_add(1);
        self.pass_time(access.time);
        self.ports.enter(access.source)?;
        let mut done = 0;
        while let Some(part) = self.ports.decode(access, &mut done) {
            if self.ports.may_fetch(access) {
                self.context.on_fetch(access.process, part.address, part.values);
                // The fetch of a short instruction may reach into the next function.
                self.watch.on_fetch(part.address, self.now);
            }
            if let Some(schedule) = self.schedule.as_mut().filter(|_| self.watch.firing.is_none()) {
                let (task, _) = self.context.job_of(access.process);
                let name = || self.context.names().name(task.0 as usize);
                let shows = || self.visibility.shows(&self.system.workload, name());
                schedule.take(number.into(), &part.access, || is_after_strike.then(shows));
            }
            if self.system.workload.rtos.is_some() {
                self.values.take(&part.access, part.values);
            }
            if part.access.kind.writes() {
                self.on_store(&part);
            }
            if !is_after_strike {
                let is_met = self.struck.iter().any(|it| it.place.index_in(&part.access).is_some());
                self.untouched_since = if is_met { self.now } else { self.untouched_since };
            } else if self.watch.firing.is_none() {
                let (task, _) = self.context.job_of(access.process);
                self.meet_upset(&part, task);
            }
        }
        Ok(())
    }

    fn on_store(&mut self, &DecodedAccess { access, values, address, .. }: &DecodedAccess<'_>) {
        let size = u64::from(access.size);
        let bytes = AddressRange::between(address, Address(address.0 + size));
        let value = (0..size.min(8))
            .try_rfold(0, |value, index| Some(value << 8 | u64::from(byte(values, index)?)));
        self.watch.on_store(bytes, value, self.now);
        let outputs = self.outputs.iter().zip(&mut self.written);
        for ((_, span), written) in outputs.filter(|_| self.watch.firing.is_none()) {
            let own = bytes.within(*span);
            let own = own.base().0..own.end().0;
            written.extend(own.map(|at| (Address(at), byte(values, at - address.0))));
        }
    }

    fn meet_upset(&mut self, part: &DecodedAccess<'_>, task: TaskId) {
        let index = |it: &StruckByte| it.place.index_in(&part.access);
        if self.struck.iter().all(|it| index(it).is_none()) {
            return;
        }
        let (workload, name) = (&self.system.workload, self.context.names().name(task.0 as usize));
        let value = |it: &StruckByte| byte(part.values, index(it)?);
        if part.access.kind.writes() {
            let mut met = self.struck.iter().filter(|it| index(it).is_some());
            let restores = met.all(|it| it.right.is_some() && it.right == value(it));
            let after = self.reads.first.filter(|_| restores).map(|read| self.now - read);
            let after = after.map(Duration::from_ps);
            self.overwrite = Some(Overwrite::new(self.overwrite.take(), name, after));
            return self.struck.retain(|it| index(it).is_none());
        }
        self.shows = self.visibility.shows(workload, name);
        // The probe reports a read before it inverts any bit, and QEMU what was really read.
        let is_inverted = self.shows && self.schedule.is_some();
        for it in &mut self.struck {
            let read = value(it).map(|read| if is_inverted { read ^ it.bits } else { read });
            it.right = read.or(it.right);
        }
        if self.reads.readers.last().is_none_or(|last| last != name) {
            self.reads.readers.retain(|reader| reader != name);
            self.reads.readers.push(name.to_owned());
        }
        if self.shows {
            self.reads.note(self.now, self.visibility.is_use(workload, name));
        }
    }
}
