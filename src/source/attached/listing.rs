//! Finds a program's target sockets, and watches them for two seconds to see what lies behind each.
//!
//! A target sees local addresses. Its place in the address map is found by comparing those with the
//! addresses that the same transactions had at the interconnects in front of it.

mod peripheral;

use std::time::{Duration, Instant};

use indexmap::IndexMap;

pub(crate) use self::peripheral::PeripheralSign;
use self::peripheral::RegisterTraffic;
use crate::bridge::{Listener, ProbeAccess, ProbeEvent, ProbePlan, RunOptions};
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::workload::AttachedProgram;
use crate::trace::{AccessCounts, AccessKind};
use crate::units::{Address, AddressRange};

/// How long the program runs once it is elaborated.
const WATCH: Duration = Duration::from_secs(2);

/// A target of the design, and the traffic that it has seen.
#[derive(Default)]
pub(crate) struct ListedTarget {
    /// Outermost first.
    pub(crate) sockets: Vec<String>,
    pub(crate) interconnect: bool,
    pub(crate) accesses: AccessCounts,
    /// From the lowest address that it saw to the highest.
    pub(crate) touched: Option<AddressRange>,
    pub(crate) wants_dmi: bool,
    registers: RegisterTraffic,
    /// The offset that interconnects most often took off its addresses, and that offset's lead in
    /// votes.
    offset: u64,
    lead: u64,
}

impl ListedTarget {
    /// The address at which initiators seem to see its address 0.
    pub(crate) fn mapped_at(&self) -> Option<Address> {
        (self.lead > 0).then_some(Address(self.offset))
    }

    /// The full name of the module that serves it.
    fn module_path(&self) -> &str {
        let socket = self.sockets.last().map_or("", String::as_str);
        socket.rsplit_once('.').map_or(socket, |(module, _)| module)
    }

    /// The last part of that name.
    pub(crate) fn module(&self) -> &str {
        self.module_path().rsplit('.').next().unwrap_or_default()
    }

    /// Whether it is idle, and one of `all` the design's targets is a busy socket of its module.
    pub(crate) fn is_spare_port(&self, all: &[Self]) -> bool {
        let is_busy_port =
            |other: &Self| other.touched.is_some() && other.module_path() == self.module_path();
        self.touched.is_none() && all.iter().any(is_busy_port)
    }

    fn take(&mut self, access: &ProbeAccess<'_>) {
        let (start, size) = (access.address, access.size);
        let end = Address(start.0.saturating_add(size.into()));
        let (low, high) = self.touched.map_or((start, end), |span| (span.base(), span.end()));
        self.touched = Some(AddressRange::between(low.min(start), high.max(end)));
        self.accesses.count(access.kind);
        self.registers.take(access);
    }
}

/// The last access to a final target, with its address there and at the outermost interconnect.
struct AccessPath {
    target: u32,
    kind: AccessKind,
    size: u32,
    local: Address,
    global: Option<Address>,
}

#[derive(Default)]
struct TargetLister {
    targets: IndexMap<u32, ListedTarget>,
    path: Option<AccessPath>,
    elaborated: Option<Instant>,
}

/// The targets in the order of the design's hierarchy.
pub(crate) fn list_targets(program: &AttachedProgram) -> Result<Vec<ListedTarget>> {
    let (mut plan, mut lister) = (ProbePlan::default(), TargetLister::default());
    plan.options(RunOptions { values: true, ..RunOptions::default() });
    plan.track("*", false, false);
    super::launch(program).run(&plan, &mut lister)?;
    lister.arrive();
    if lister.targets.is_empty() {
        return Err(Error::new(
            "the program has no target socket that carries the generic payload",
        )
        .fix("report its accesses through derate.h; see `derate sdk`"));
    }
    Ok(lister.targets.into_values().collect())
}

impl TargetLister {
    /// A transaction ends at its target first, and then at each interconnect on its way back.
    fn access(&mut self, access: &ProbeAccess<'_>) {
        let &ProbeAccess { source, kind, address, size, .. } = access;
        let Some(target) = self.targets.get_mut(&source) else { return };
        target.take(access);
        if !target.interconnect {
            self.arrive();
            self.path =
                Some(AccessPath { target: source, kind, size, local: address, global: None });
        } else if let Some(path) =
            self.path.as_mut().filter(|path| (path.kind, path.size) == (kind, size))
        {
            path.global = Some(address);
        }
    }

    /// Counts the last access's offset in a majority vote (Boyer and Moore), since transactions
    /// that overlap can be mistaken for each other.
    fn arrive(&mut self) {
        let Some(AccessPath { target, local, global: Some(global), .. }) = self.path.take() else {
            return;
        };
        let Some(offset) = global.0.checked_sub(local.0) else { return };
        let target = &mut self.targets[&target];
        target.offset = if target.lead == 0 { offset } else { target.offset };
        target.lead = if target.offset == offset { target.lead + 1 } else { target.lead - 1 };
    }
}

impl Listener for TargetLister {
    fn on_event(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        match event {
            ProbeEvent::Access(access) => self.access(&access),
            ProbeEvent::Dmi { source, .. } => {
                self.targets.get_mut(&source).into_iter().for_each(|one| one.wants_dmi = true)
            }
            ProbeEvent::Elaborated => self.elaborated = Some(Instant::now()),
            ProbeEvent::Source { source, flags, names } if flags.socket => {
                let sockets = names.lines().filter(|line| !line.starts_with('=')).map(printable);
                let (sockets, interconnect) = (sockets.collect(), flags.interconnect);
                let target = ListedTarget { sockets, interconnect, ..ListedTarget::default() };
                self.targets.extend((!target.sockets.is_empty()).then_some((source, target)));
            }
            _ => {}
        }
        Ok(())
    }

    fn wants_sockets(&self) -> bool {
        true
    }

    fn has_enough(&self) -> bool {
        self.elaborated.is_some_and(|since| since.elapsed() > WATCH)
    }
}
