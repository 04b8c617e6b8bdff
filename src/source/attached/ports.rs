//! The ports of another simulator: its TLM target sockets, and its handles from the C interface.
//!
//! Each port has a route to each memory that lies behind it, which turns the port's addresses into
//! offsets in that memory.

mod coverage;

use std::ops::Range;

use crate::bridge::{MemoryUses, ProbeAccess, ProbePlan, SourceFlags};
use crate::error::{Error, Result, list};
use crate::file::text::printable;
use crate::spec::Platform;
use crate::spec::platform::Memory;
use crate::trace::audit::{OutsideRanges, Values};
use crate::trace::{Access, AccessKind, MemoryId, TaskId};
use crate::units::{Address, AddressRange};

const MAX_SOURCES: u32 = 1 << 20;
/// The largest memory that the probe reads or rewrites as a whole.
pub(super) const MAX_SWEPT: u64 = 64 << 20;
/// The most bytes in each transaction that it makes for that.
const MAX_WORD: u32 = 8;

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
    /// Whether the simulator calls `derate_scramble` for it.
    scrambles: bool,
    outside: OutsideRanges,
}

/// A memory, as one port sees it.
struct PortRoute {
    source: usize,
    memory: MemoryId,
    /// Its first byte's address at the port, and in the platform.
    local: u64,
    base: u64,
    size: u64,
    /// Whether the port names this memory, and not all of them.
    is_named: bool,
    /// Whether it has seen each [`AccessKind`].
    seen: [bool; 4],
}

/// The part of an access that lies in one memory.
#[derive(Clone, Copy)]
pub(super) struct DecodedAccess<'a> {
    /// It has no task yet.
    pub(super) access: Access,
    pub(super) values: Values<'a>,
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
        platform.addressed().iter().filter(|(_, one)| one.span.overlaps(bytes))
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
        for (name, Memory { binding, .. }) in self.platform.addressed() {
            let names = binding.sockets.iter().cloned().chain([format!("={name}")]);
            names.for_each(|name| plan.track(&name, binding.allow_dmi, binding.count_debug_reads));
        }
        for (watch, (address, size)) in watched.enumerate() {
            let span = AddressRange::between(address, Address(address.0 + size));
            each_name(self.platform, span, |name, span| plan.watch(name, watch, span.base(), size));
        }
    }

    /// Asks for these `uses` of each memory.
    pub(super) fn plan_regions(
        &self,
        plan: &mut ProbePlan,
        uses: impl Iterator<Item = MemoryUses>,
    ) {
        for (index, (memory, uses)) in self.platform.addressed().values().zip(uses).enumerate() {
            let word = memory.word_bytes.min(MAX_WORD);
            each_name(self.platform, memory.span, |name, span| {
                plan.region(name, index, span, word, uses)
            });
        }
    }

    /// Whether the platform file names any socket.
    pub(super) fn names_sockets(&self) -> bool {
        self.platform.addressed().values().any(|memory| !memory.binding.sockets.is_empty())
    }

    /// Whether the program has any.
    pub(super) fn has_sockets(&self) -> bool {
        self.ports.iter().any(|port| port.flags.socket)
    }

    pub(super) fn socket(&self, source: u32) -> Option<&str> {
        Some(self.ports.get(source as usize)?.sockets.last()?)
    }

    /// Whether a SystemC object lies in a module that passes transactions on.
    pub(super) fn is_in_interconnect(&self, name: &str) -> bool {
        let sockets = self.ports.iter().filter(|port| port.flags.interconnect);
        let mut modules = sockets.filter_map(|port| module_of(port.sockets.last()?));
        modules.any(|module| name.strip_prefix(module).is_some_and(|rest| rest.starts_with('.')))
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
        let (memories, first) = (self.platform.addressed(), self.routes.len());
        if let Some(name) = said
            .iter()
            .map(|line| &line[1..])
            .find(|name| !name.is_empty() && memories.keys().all(|known| known != name))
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
                    is_named: named,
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
        for (memory, spec) in self.platform.addressed() {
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

    /// The same for any port, which need not have traffic.
    pub(super) fn routes_of(&self, source: u32) -> Range<usize> {
        self.ports.get(source as usize).map(|port| port.routes.clone()).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn decode<'v>(
        &self,
        route: usize,
        it: &ProbeAccess<'v>,
    ) -> Option<DecodedAccess<'v>> {
        let (route, ProbeAccess { address, time, kind, .. }) = (&self.routes[route], *it);
        let start = address.0.max(route.local);
        let end = address.0.saturating_add(it.size.into()).min(route.local + route.size);
        (start < end).then(|| {
            let (offset, size, memory) = (start - route.local, (end - start) as u32, route.memory);
            DecodedAccess {
                access: Access { time, offset, size, task: TaskId::UNNAMED, job: 0, memory, kind },
                values: it.values.skip(start - address.0),
                address: Address(route.base + offset),
            }
        })
    }

    /// The memory and the offset of an access that lies wholly in one memory, which has seen its
    /// kind at that port before.
    #[inline(always)]
    pub(super) fn known_place(&self, access: &ProbeAccess<'_>) -> Option<(MemoryId, u64)> {
        let routes = self.routes.get(self.ports.get(access.source as usize)?.routes.clone())?;
        routes.iter().find_map(|route| {
            let offset = access.address.0.wrapping_sub(route.local);
            let fits =
                offset < route.size && (1..=route.size - offset).contains(&access.size.into());
            (fits && route.seen[access.kind as usize]).then_some((route.memory, offset))
        })
    }

    #[inline(always)]
    pub(super) fn note_kind(&mut self, route: usize, kind: AccessKind) {
        self.routes[route].seen[kind as usize] = true;
    }

    /// Notes an access of which some bytes lie in none of its port's memories.
    #[inline(never)]
    pub(super) fn note_outside(&mut self, access: &ProbeAccess<'_>) {
        let port = &mut self.ports[access.source as usize];
        let range = |start: u64, size: u64| {
            AddressRange::between(Address(start), Address(start.saturating_add(size)))
        };
        let memories = self.routes[port.routes.clone()].iter().map(|it| range(it.local, it.size));
        let bytes = range(access.address.0, access.size.into());
        port.outside.note(access.kind, bytes, access.time, memories);
    }

    pub(super) fn note_scrambles(&mut self, source: u32) {
        self.ports.get_mut(source as usize).into_iter().for_each(|one| one.scrambles = true);
    }

    pub(super) fn note_dmi(&mut self, source: u32, granted: bool) {
        if let Some(source) = self.ports.get_mut(source as usize) {
            *(if granted { &mut source.dmi_granted } else { &mut source.dmi_refused }) = true;
        }
    }

    pub(super) fn note_unanswered(&mut self, source: u32) {
        self.ports.get_mut(source as usize).into_iter().for_each(|one| one.unanswered = true);
    }
}
