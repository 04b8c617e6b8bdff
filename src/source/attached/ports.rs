//! The ports of another simulator: its TLM target sockets, and its handles from the C interface.
//!
//! Each port has a route to each memory that lies behind it, which turns the port's addresses into
//! offsets in that memory. At the end of the run, the ports tell which memories may have had
//! traffic that we did not see, such as accesses through a DMI pointer.

use std::ops::Range;

use crate::bridge::{ProbePlan, SourceFlags};
use crate::error::{Error, Result, list};
use crate::exposure::{ProgramExit, UntrackedSocket};
use crate::file::text::printable;
use crate::spec::platform::Memory;
use crate::spec::workload::Output;
use crate::spec::{Platform, Workload};
use crate::trace::{AccessKind, IntakeSummary, MemoryId};
use crate::units::{Address, AddressRange};

const MAX_SOURCES: u32 = 1 << 20;

#[derive(Default)]
struct AccessPort {
    sockets: Vec<String>,
    flags: SourceFlags,
    /// Into the list of all routes.
    routes: Range<usize>,
    busy: bool,
    dmi_granted: bool,
    dmi_refused: bool,
    unanswered: bool,
}

/// A memory, as one port sees it.
struct PortRoute {
    source: usize,
    memory: MemoryId,
    /// Its first byte's address at the port, and in the platform.
    local: u64,
    base: u64,
    size: u64,
    /// Whether it has seen each [`AccessKind`].
    seen: [bool; 4],
}

/// The part of an access that lies in one memory.
#[derive(Clone, Copy)]
pub(super) struct DecodedAccess {
    pub(super) memory: MemoryId,
    pub(super) offset: u64,
    pub(super) size: u32,
    /// In the platform.
    pub(super) address: Address,
}

pub(super) struct AccessPorts<'a> {
    platform: &'a Platform,
    ports: Vec<AccessPort>,
    routes: Vec<PortRoute>,
}

fn module_of(socket: &str) -> Option<&str> {
    socket.rsplit_once('.').map(|(module, _)| module)
}

/// Whether a platform file's `name` is that of the socket, or of its module.
fn names(name: &str, socket: &str) -> bool {
    name == socket || module_of(socket) == Some(name)
}

/// Calls `visit` with every name that leads to some of these bytes, and their addresses there.
pub(super) fn each_name(
    platform: &Platform,
    bytes: AddressRange,
    mut visit: impl FnMut(&str, AddressRange),
) {
    for (name, Memory { binding, span, .. }) in
        platform.memories.iter().filter(|(_, one)| one.span.overlaps(bytes))
    {
        let ends = [bytes.base().max(span.base()), bytes.end().min(span.end())];
        let [start, end] = ends.map(|address| Address(address.0 - span.base().0 + binding.base.0));
        for name in binding.sockets.iter().cloned().chain([format!("={name}")]) {
            visit(&name, AddressRange::between(start, end));
        }
    }
    visit("=", bytes);
}

impl<'a> AccessPorts<'a> {
    pub(super) fn new(platform: &'a Platform) -> Self {
        Self { platform, ports: Vec::new(), routes: Vec::new() }
    }

    /// Asks for each memory, and for the `watched` bytes, under every name that leads to them.
    pub(super) fn plan(&self, plan: &mut ProbePlan, watched: impl Iterator<Item = (Address, u64)>) {
        for (name, Memory { binding, .. }) in &self.platform.memories {
            let names = binding.sockets.iter().cloned().chain([format!("={name}")]);
            names.for_each(|name| plan.track(&name, binding.allow_dmi));
        }
        for (watch, (address, size)) in watched.enumerate() {
            let span = AddressRange::between(address, Address(address.0 + size));
            each_name(self.platform, span, |name, span| plan.watch(name, watch, span.base(), size));
        }
    }

    /// Adds a port. Each of its `lines` names a socket, or after `=` a memory; `=` alone is all of
    /// them.
    pub(super) fn add(&mut self, number: u32, flags: SourceFlags, lines: &str) -> Result<()> {
        if number >= MAX_SOURCES {
            return Err(Error::new(format!(
                "the program has over {MAX_SOURCES} sockets or handles"
            ))
            .fix("call derate_memory() once for each memory, and keep the handle"));
        }
        let lines = crate::file::text::normal(lines);
        let (said, sockets): (Vec<_>, Vec<_>) =
            lines.lines().partition(|line| line.starts_with('='));
        let (memories, first) = (&self.platform.memories, self.routes.len());
        if let Some(name) = said
            .iter()
            .map(|line| &line[1..])
            .find(|name| !name.is_empty() && !memories.contains_key(*name))
        {
            let cause = format!(
                "the program reports a memory `{}`, which the platform lacks",
                printable(name)
            );
            return Err(Error::new(cause).suggest(name, memories.keys().map(String::as_str)));
        }
        for (index, (name, Memory { binding, span, .. })) in memories.iter().enumerate() {
            let named = said.iter().any(|line| line[1..] == *name)
                || binding
                    .sockets
                    .iter()
                    .any(|name| sockets.iter().any(|socket| names(name, socket)));
            if named || said.contains(&"=") {
                self.routes.push(PortRoute {
                    source: number as usize,
                    memory: MemoryId(index as u16),
                    local: if named { binding.base.0 } else { span.base().0 },
                    base: span.base().0,
                    size: span.size(),
                    seen: [false; 4],
                });
            }
        }
        self.check_disjoint(first, sockets.first().copied().unwrap_or_default())?;
        self.ports.resize_with(self.ports.len().max(number as usize + 1), AccessPort::default);
        let sockets = sockets.into_iter().map(printable).collect();
        self.ports[number as usize] = AccessPort {
            sockets,
            flags,
            routes: first..self.routes.len(),
            ..AccessPort::default()
        };
        Ok(())
    }

    /// Sorts the routes from `first` on, of which no two may take the same address.
    fn check_disjoint(&mut self, first: usize, socket: &str) -> Result<()> {
        let routes = &mut self.routes[first..];
        routes.sort_by_key(|route| route.local);
        let Some(pair) =
            routes.windows(2).find(|pair| pair[1].local - pair[0].local < pair[0].size)
        else {
            return Ok(());
        };
        let both =
            pair.iter().filter_map(|route| self.platform.memories.get_index(route.memory.0.into()));
        Err(Error::new(format!(
            "{} overlap behind the socket `{socket}`",
            list(both.map(|(name, _)| name))
        ))
        .fix("give each its `socket_base`: the address at which that socket sees its first byte"))
    }

    /// Refuses a socket in the platform file that the design does not have.
    pub(super) fn check_sockets(&self) -> Result<()> {
        let all = || self.ports.iter().flat_map(|port| &port.sockets).map(String::as_str);
        for (memory, spec) in &self.platform.memories {
            if let Some(name) =
                spec.binding.sockets.iter().find(|name| !all().any(|socket| names(name, socket)))
            {
                let at = self.platform.document.root().key("memories").key(memory).key("socket");
                let error = at.error(format!("the program has no target socket `{name}`"));
                return Err(match all().next() {
                    Some(_) => error.suggest(name, all()),
                    None => error.fix("it has none that carries the generic payload; use derate.h"),
                });
            }
        }
        Ok(())
    }

    /// The routes of a port that has traffic, unless it is not tracked.
    #[inline(always)]
    pub(super) fn routes(&mut self, source: u32) -> Result<Option<Range<usize>>> {
        let source = self.ports.get_mut(source as usize).ok_or_else(|| {
            Error::new("the program reports an access with a handle that it was never given")
                .fix("pass what derate_memory() returns")
        })?;
        source.busy = true;
        Ok(Some(source.routes.clone()).filter(|routes| !routes.is_empty()))
    }

    #[inline(always)]
    pub(super) fn decode(
        &mut self,
        route: usize,
        kind: AccessKind,
        address: Address,
        size: u32,
    ) -> Option<DecodedAccess> {
        let route = &mut self.routes[route];
        let start = address.0.max(route.local);
        let end = address.0.saturating_add(size.into()).min(route.local + route.size);
        (start < end).then(|| {
            route.seen[kind as usize] = true;
            let offset = start - route.local;
            DecodedAccess {
                memory: route.memory,
                offset,
                size: (end - start) as u32,
                address: Address(route.base + offset),
            }
        })
    }

    pub(super) fn note_dmi(&mut self, source: u32, granted: bool) {
        if let Some(source) = self.ports.get_mut(source as usize) {
            *(if granted { &mut source.dmi_granted } else { &mut source.dmi_refused }) = true;
        }
    }

    pub(super) fn note_unanswered(&mut self, source: u32) {
        self.ports.get_mut(source as usize).into_iter().for_each(|one| one.unanswered = true);
    }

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

    pub(super) fn dmi_refused(&self) -> Vec<String> {
        let memories = self.platform.memories.keys().enumerate();
        let refused = memories
            .filter(|&(memory, _)| self.routes_into(memory).any(|(_, one)| one.dmi_refused));
        refused.map(|(_, name)| name.clone()).collect()
    }

    pub(super) fn untracked(&self) -> Vec<UntrackedSocket> {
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

    /// Each memory of which we may not have seen all the traffic.
    pub(super) fn unseen(&self, workload: &Workload) -> Vec<(String, String)> {
        let memories = self.platform.memories.iter().enumerate();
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
        let reason = if ports.clone().next().is_none() {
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
    pub(super) fn check_traffic(&self, ending: ProgramExit, intake: &IntakeSummary) -> Result<()> {
        if self.routes.iter().any(|route| route.seen[..AccessKind::Load as usize].contains(&true)) {
            return Ok(());
        }
        let busy =
            self.untracked().into_iter().filter(|one| one.busy == Some(true) && !one.interconnect);
        let busy = list(busy.map(|one| one.socket));
        let fix = if let Some(first) = intake.first_outside {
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
            format!("there was traffic at {busy}; is one of them the `socket` that you meant?")
        } else {
            "`derate attach --list` shows each socket with its traffic".to_owned()
        };
        Err(Error::new(format!("the program {ending}, and no memory saw any traffic")).fix(fix))
    }
}
