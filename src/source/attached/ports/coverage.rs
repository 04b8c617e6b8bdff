//! What the ports tell at the end of a run: which memories may have had traffic that we did not
//! see, such as accesses through a DMI pointer.

use indexmap::IndexMap;

use super::{AccessPort, AccessPorts, PortRoute, module_of};
use crate::error::{Error, Result, list};
use crate::exposure::{ProgramExit, UntrackedSocket};
use crate::source::attached::qemu::is_register_file;
use crate::spec::Workload;
use crate::spec::workload::Output;
use crate::trace::audit::{GapCause, OutsideRange, StreamGap};
use crate::trace::{AccessKind, IntakeSummary};
use crate::units::AddressRange;

/// The largest memory that can be scrambled, since the probe keeps a bit for each byte.
const MAX_SCRAMBLED: u64 = 1 << 32;

impl AccessPorts<'_> {
    /// The routes into a memory, each with its port.
    fn routes_into(
        &self,
        memory: usize,
    ) -> impl Iterator<Item = (&PortRoute, &AccessPort)> + Clone {
        let routes = self.routes.iter().filter(move |route| usize::from(route.memory.0) == memory);
        routes.map(|route| (route, &self.ports[route.source]))
    }

    fn saw(&self, memory: usize, kinds: &[AccessKind]) -> bool {
        self.routes_into(memory)
            .any(|(route, _)| kinds.iter().any(|&kind| route.seen[kind as usize]))
    }

    pub(crate) fn dmi_refused(&self) -> Vec<String> {
        let memories = self.platform.addressed().keys().enumerate();
        let refused = memories
            .filter(|&(memory, _)| self.routes_into(memory).any(|(_, one)| one.dmi_refused));
        refused.map(|(_, name)| name.clone()).collect()
    }

    pub(crate) fn untracked(&self) -> Vec<UntrackedSocket> {
        let untracked = self.ports.iter().filter(|port| port.routes.is_empty());
        let untracked =
            untracked.filter_map(|AccessPort { sockets, flags, busy, dmi_granted, .. }| {
                let busy = (!flags.unwatched).then_some(*busy || *dmi_granted);
                Some(UntrackedSocket {
                    socket: sockets.last()?.clone(),
                    interconnect: flags.interconnect,
                    busy,
                })
            });
        untracked.collect()
    }

    /// Whether all of a memory's traffic passes a place where it can be scrambled.
    pub(crate) fn can_scramble(&self, memory: usize) -> bool {
        let mut used = self.routes_into(memory).filter(|(route, _)| route.seen.contains(&true));
        self.span(memory).size() <= MAX_SCRAMBLED
            && self.routes_into(memory).all(|(_, port)| !port.dmi_granted)
            // The probe scrambles whole bytes, by their offsets from one address.
            && self.routes_into(memory).all(|(route, _)| route.size > 0 && !route.saw_bit_band)
            && used.all(|(_, port)| port.flags.socket || port.scrambles)
    }

    fn span(&self, memory: usize) -> AddressRange {
        self.platform.memories[memory].span
    }

    /// The gaps that the addresses at the ports show.
    pub(crate) fn gaps(&self) -> Vec<StreamGap> {
        let outside = self.ports.iter().filter_map(|port| self.outside(port));
        let separate =
            (0..self.platform.addressed().len()).filter_map(|it| self.separate_targets(it));
        outside.chain(separate).collect()
    }

    /// Addresses in no memory can only mirror those behind the same port. Any other memory's own
    /// port would have seen the access.
    fn outside(&self, port: &AccessPort) -> Option<StreamGap> {
        let (routes, ranges) = (&self.routes[port.routes.clone()], port.outside.ranges());
        let (first, last) = (routes.first()?, ranges.last()?);
        let is_own = routes.len() == 1 && first.local == 0 && first.is_named;
        let cause = if is_own && !port.flags.interconnect {
            let earliest = ranges.iter().min_by_key(|range| range.time)?;
            GapCause::Beyond(OutsideRange { span: last.span, ..*earliest })
        } else {
            let shift = first.base.wrapping_sub(first.local);
            let moved =
                |it: &OutsideRange| OutsideRange { base: it.base.wrapping_add(shift), ..*it };
            let socket = port.sockets.last().filter(|_| !port.flags.processor).cloned();
            GapCause::Outside { ranges: ranges.iter().map(moved).collect(), socket }
        };
        Some(StreamGap::new(routes.iter().map(|route| self.span(route.memory.0.into())), cause))
    }

    /// Two targets see the same offsets whether they are ports to the same cells or banks with
    /// cells of their own, whose lifetimes we would mix up.
    fn separate_targets(&self, memory: usize) -> Option<StreamGap> {
        let used = self.routes_into(memory).filter(|(route, _)| route.seen.contains(&true));
        let targets = used.map(|(_, port)| port).filter(|port| !port.flags.interconnect);
        let sockets = targets.filter_map(|port| port.sockets.last());
        let by_module = IndexMap::<_, _>::from_iter(sockets.map(|it| (module_of(it), it.clone())));
        (by_module.len() > 1).then(|| {
            let cause = GapCause::SeparateTargets(by_module.into_values().collect());
            StreamGap::new([self.span(memory)], cause)
        })
    }

    /// Each memory of which we may not have seen all the traffic.
    pub(crate) fn unseen(&self, workload: &Workload) -> Vec<(String, String)> {
        let memories = self.platform.addressed().iter().enumerate();
        let unseen = memories.filter_map(|(index, (name, memory))| {
            let mut objects = workload.objects.values().filter(|one| memory.span.covers(one.span));
            let has_output = objects.any(|object| object.output != Output::Never);
            let reason = self.doubt(index, has_output)?;
            Some((name.clone(), reason))
        });
        unseen.collect()
    }

    /// Why some of a memory's traffic may have been missed, if there is a reason.
    fn doubt(&self, memory: usize, has_output: bool) -> Option<String> {
        let mut ports = self.routes_into(memory).map(|(_, port)| port);
        let reported = ports.clone().any(|port| port.flags.direct && port.busy);
        let read = self.saw(memory, &[AccessKind::Read, AccessKind::Fetch]);
        let reason = if ports.clone().any(|port| port.flags.processor) {
            let is_registers = self.platform.cores.values().any(|core| core.registers == memory)
                || is_register_file(&self.platform.memories[memory]);
            (is_registers && !read).then_some(
                "it stands for registers, and its `socket` is not `registersN` for a processor N \
                 that has run",
            )?
        } else if ports.clone().next().is_none() {
            "it names no `socket`, and the program does not report it"
        } else if ports.clone().any(|port| port.dmi_granted) && !reported {
            "a DMI pointer to it was granted, and no access through that was reported"
        } else if ports.clone().any(|port| port.unanswered) {
            "the responses to some of its non-blocking transactions could not be seen"
        } else if !read && !self.saw(memory, &[AccessKind::Write]) {
            "it saw no traffic"
        } else if !read && !has_output {
            "it was written and never read, so its readers may have a pointer of their own"
        } else if ports.clone().any(|port| port.flags.partial) {
            "it is behind a multi-socket of which not every initiator can be seen"
        } else {
            let sibling = ports.find_map(|source| self.busy_sibling(source))?;
            return Some(format!(
                "`{sibling}` is another way into the same module, and is not tracked"
            ));
        };
        Some(reason.to_owned())
    }

    /// An untracked socket that may have traffic, in the same module as a memory's own. On a bus,
    /// that may be a processor's port for its fetches.
    fn busy_sibling(&self, source: &AccessPort) -> Option<&str> {
        let module = module_of(source.sockets.last()?)?;
        let untracked = self.ports.iter().filter(|other| other.routes.is_empty());
        let busy =
            untracked.filter(|other| other.busy || other.dmi_granted || other.flags.unwatched);
        busy.filter_map(|other| other.sockets.last())
            .map(String::as_str)
            .find(|one| module_of(one) == Some(module))
    }

    /// Refuses a run in which nothing was seen, since it would read as perfectly safe.
    pub(crate) fn check_traffic(
        &self,
        ending: ProgramExit,
        intake: &IntakeSummary,
        is_qemu: bool,
    ) -> Result<()> {
        if self.routes.iter().any(|route| route.seen[..AccessKind::Load as usize].contains(&true)) {
            return Ok(());
        }
        let busy =
            self.untracked().into_iter().filter(|one| one.busy == Some(true) && !one.interconnect);
        let busy = list(busy.map(|one| one.socket));
        let fix = if is_qemu {
            "check that QEMU runs the program by itself, and that the memories have their physical \
             addresses, as `derate attach --list` gives them"
                .to_owned()
        } else if let Some(first) = intake.first_outside {
            format!(
                "an access came to {first:#x}; check `size`, and set `socket_base` if the \
                 socket's addresses do not start at 0"
            )
        } else if self.ports.iter().any(|port| port.dmi_granted && !port.routes.is_empty()) {
            "a DMI pointer hides every access; remove `allow_dmi`, or use derate::DirectAccesses"
                .to_owned()
        } else if self.ports.iter().any(|port| port.unanswered) {
            "the responses to its non-blocking transactions could not be seen; use a derate::Probe"
                .to_owned()
        } else if !self.dmi_refused().is_empty() {
            "DMI was refused, and some processor models then halt; turn DMI off in the model, or \
             set `allow_dmi` and use derate::DirectAccesses"
                .to_owned()
        } else if !busy.is_empty() {
            format!(
                "there was traffic at {busy}; is one of them the `socket` that you meant? If not, \
                 the processor has a pointer into the memory, so turn its DMI off"
            )
        } else {
            "`derate attach --list` shows each socket with its traffic".to_owned()
        };
        Err(Error::new(format!("the program {ending}, and no memory saw any traffic")).fix(fix))
    }
}
