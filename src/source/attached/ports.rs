//! The ports of another simulator: its TLM target sockets, and its handles from the C interface.
//!
//! Each port has an address map of its own, which turns its addresses into offsets in the memories,
//! and a route to each of those memories, which notes what it has carried.

mod coverage;
mod views;

use std::ops::Range;

use self::views::EVERY_MEMORY;
pub(super) use self::views::{PortView, each_name};
use crate::bridge::{MemoryUses, ProbeAccess, ProbePlan, SourceFlags};
use crate::error::{Error, Result, list};
use crate::file::text::printable;
use crate::spec::Platform;
use crate::spec::platform::{AddressMap, AddressWindow, MappedPart};
use crate::trace::audit::{OutsideRanges, Values};
use crate::trace::{Access, AccessKind, MemoryId};
use crate::units::{Address, AddressRange};

const MAX_SOURCES: u32 = 1 << 20;
/// The largest memory that the probe reads or rewrites as a whole.
pub(super) const MAX_SWEPT: u64 = 64 << 20;
/// The most bytes in each transaction that it makes for that.
const MAX_WORD: u32 = 8;

#[derive(Clone, Default)]
struct AccessPort {
    sockets: Vec<String>,
    flags: SourceFlags,
    /// Into the list of all routes.
    routes: Range<usize>,
    map: AddressMap,
    busy: bool,
    dmi_granted: bool,
    dmi_refused: bool,
    unanswered: bool,
    /// Whether the simulator calls `derate_scramble` for it.
    scrambles: bool,
    outside: OutsideRanges,
}

/// A memory, as one port sees it.
#[derive(Clone)]
struct PortRoute {
    source: usize,
    memory: MemoryId,
    /// Its first byte's address at the port, and in the platform.
    local: u64,
    base: u64,
    /// The bytes from there on that have consecutive offsets. There are none if the port sees several
    /// banks in turn.
    size: u64,
    /// Whether it has seen an access to a bit-band region.
    saw_bit_band: bool,
    /// Whether the port names this memory, and not all of them.
    is_named: bool,
    /// Whether it has seen each [`AccessKind`].
    seen: [bool; 4],
}

/// Where an access starts.
pub(super) struct KnownPlace {
    pub(super) memory: MemoryId,
    pub(super) offset: u64,
    /// The bytes of that memory that its port sees one after the other, from offset 0 on.
    pub(super) size: u64,
}

/// The part of an access that lies in one memory.
#[derive(Clone, Copy)]
pub(super) struct DecodedAccess<'a> {
    /// It has no task yet.
    pub(super) access: Access,
    pub(super) values: Values<'a>,
    /// The home address in the platform.
    pub(super) address: Address,
    /// What it is at the port.
    pub(super) part: MappedPart,
}

#[derive(Clone)]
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

fn plan_aliases(plan: &mut ProbePlan, name: &str, windows: &[AddressWindow]) {
    windows.iter().filter(|it| it.is_alias()).for_each(|it| plan.alias(name, it.span, it.home));
}

impl<'a> AccessPorts<'a> {
    pub(super) fn new(platform: &'a Platform) -> Self {
        Self { platform, ports: Vec::new(), routes: Vec::new() }
    }

    /// Asks for each memory, and for the `watched` bytes, under every name that leads to them.
    pub(super) fn plan(&self, plan: &mut ProbePlan, watched: impl Iterator<Item = (Address, u64)>) {
        for view in PortView::all(self.platform) {
            for name in view.names() {
                plan.track(&name, view.binding.allow_dmi, view.binding.count_debug_reads);
                plan_aliases(plan, &name, &view.windows);
            }
        }
        plan_aliases(plan, EVERY_MEMORY, self.platform.map.windows());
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
        let uses = Vec::from_iter(uses);
        for view in PortView::all(self.platform) {
            let (index, memory) = (view.memory, &self.platform.memories[view.memory]);
            let word = memory.word_bytes.min(MAX_WORD);
            let local = view.local(memory.span).expect("a view has some of its memory");
            view.names().for_each(|name| plan.region(&name, index, local, word, uses[index]));
            if view.is_whole() {
                plan.region(EVERY_MEMORY, index, memory.span, word, uses[index]);
            }
        }
    }

    /// Refuses `watched` bytes of which no one socket would see the whole value.
    pub(super) fn check_watched(
        &self,
        watched: impl Iterator<Item = (Address, u64)>,
    ) -> Result<()> {
        for span in watched.filter_map(|(address, size)| AddressRange::new(address, size)) {
            let banks = PortView::all(self.platform)
                .filter(|it| !it.is_whole() && !it.binding.sockets.is_empty());
            if banks.filter_map(|view| view.local(span)).any(|own| own.size() < span.size()) {
                let error = Error::new(format!(
                    "the value at {span} lies behind the sockets of several banks"
                ));
                return Err(error.fix(
                    "give its `when` a smaller `size`, or name a socket in front of the banks",
                ));
            }
        }
        Ok(())
    }

    /// Whether the platform file names any socket.
    pub(super) fn names_sockets(&self) -> bool {
        PortView::all(self.platform).any(|view| !view.binding.sockets.is_empty())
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
                "the program has {} sockets or handles, and the limit is {MAX_SOURCES}",
                u64::from(number) + 1
            ))
            .fix("call derate_memory() once for each memory, and keep the handle"));
        }
        let lines = crate::file::text::normal(lines);
        let (said, sockets): (Vec<_>, Vec<_>) =
            lines.lines().partition(|line| line.starts_with('='));
        let (views, first) = (Vec::from_iter(PortView::all(self.platform)), self.routes.len());
        if let Some(name) = said
            .iter()
            .map(|line| &line[1..])
            .find(|name| !name.is_empty() && views.iter().all(|view| view.name != *name))
        {
            let cause = format!(
                "the program reports a memory `{}`, which the platform lacks",
                printable(name)
            );
            return Err(Error::new(cause).suggest(name, views.iter().map(|view| view.name)));
        }
        let mut windows = Vec::new();
        for view in &views {
            let is_socket = |name: &String| sockets.iter().any(|socket| names(name, socket));
            let is_named = said.iter().any(|line| line[1..] == *view.name)
                || view.binding.sockets.iter().any(is_socket);
            let own = match is_named {
                true => view.windows.clone(),
                false if view.is_whole() && said.contains(&EVERY_MEMORY) => {
                    self.platform.map.windows_of(view.memory).copied().collect()
                }
                false => continue,
            };
            self.add_routes(number as usize, own[0], is_named);
            windows.extend(own);
        }
        self.routes[first..].sort_by_key(|route| route.local);
        let map = AddressMap::new(windows);
        self.check_disjoint(&map, sockets.first().copied().unwrap_or_default())?;
        self.ports.resize_with(self.ports.len().max(number as usize + 1), AccessPort::default);
        let sockets = sockets.into_iter().map(printable).collect();
        self.ports[number as usize] = AccessPort {
            sockets,
            flags,
            routes: first..self.routes.len(),
            map,
            ..AccessPort::default()
        };
        Ok(())
    }

    /// Adds a route to each memory behind a window of a port.
    fn add_routes(&mut self, source: usize, window: AddressWindow, is_named: bool) {
        self.routes.extend(window.memories().map(|memory| PortRoute {
            source,
            memory: MemoryId(memory as u16),
            local: window.home.base().0,
            base: self.platform.memories[memory].span.base().0,
            size: if window.memories().len() > 1 { 0 } else { window.home.size() },
            saw_bit_band: false,
            is_named,
            seen: [false; 4],
        }));
    }

    fn check_disjoint(&self, map: &AddressMap, socket: &str) -> Result<()> {
        let Some(pair) = map.clash() else { return Ok(()) };
        let both = pair.iter().filter_map(|window| self.platform.memories.get_index(window.memory));
        Err(Error::new(format!(
            "{} overlap behind the socket `{socket}`",
            list(both.map(|(name, _)| name))
        ))
        .fix("give each its `socket_base`: the address at which that socket sees its first byte"))
    }

    /// Refuses a socket in the platform file that the design does not have.
    pub(super) fn check_sockets(&self) -> Result<()> {
        let all = || self.ports.iter().flat_map(|port| &port.sockets).map(String::as_str);
        for view in PortView::all(self.platform) {
            if let Some(name) =
                view.binding.sockets.iter().find(|name| !all().any(|socket| names(name, socket)))
            {
                let at = view.table(self.platform).key("socket");
                let error = at.error(format!("the program has no target socket `{name}`"));
                return Err(match all().next() {
                    Some(_) => error.suggest(name, all()),
                    None => error.fix("it has none that carries the generic payload; use derate.h"),
                });
            }
        }
        Ok(())
    }

    /// Whether an access may be a fetch. TLM does not tell one from a load.
    #[inline(always)]
    pub(super) fn may_fetch(&self, access: &ProbeAccess<'_>) -> bool {
        match access.kind {
            AccessKind::Read => !self.ports[access.source as usize].flags.processor,
            kind => kind == AccessKind::Fetch,
        }
    }

    /// Notes that a port has traffic, and tells whether it is tracked.
    #[inline(always)]
    pub(super) fn enter(&mut self, source: u32) -> Result<bool> {
        let source = self.ports.get_mut(source as usize).ok_or_else(|| {
            Error::new("the program reports an access with a handle that it was never given")
                .fix("pass what derate_memory() returns")
        })?;
        source.busy = true;
        Ok(!source.routes.is_empty())
    }

    /// The next part of an access that lies in a memory. `done` counts the bytes before it, and then
    /// those up to its end.
    #[inline(always)]
    pub(super) fn decode<'v>(
        &self,
        it: &ProbeAccess<'v>,
        done: &mut u64,
    ) -> Option<DecodedAccess<'v>> {
        let [start, end] =
            [*done, it.size.into()].map(|bytes| Address(it.address.0.saturating_add(bytes)));
        let map = &self.ports.get(it.source as usize).filter(|_| start < end)?.map;
        let part = map.next_part(&mut AddressRange::between(start, end))?;
        *done = part.addresses.end().0 - it.address.0;
        Some(DecodedAccess {
            access: Access::of_part(part, it.kind, it.time),
            values: it.values.of_part(part, it.address),
            address: self.platform.memories[part.memory].layout().address_of(part.offset),
            part,
        })
    }

    /// The place of an access that lies wholly in one memory, which has seen its kind at that port
    /// before.
    #[inline(always)]
    pub(super) fn known_place(&self, access: &ProbeAccess<'_>) -> Option<KnownPlace> {
        let routes = self.routes.get(self.ports.get(access.source as usize)?.routes.clone())?;
        routes.iter().find_map(|&PortRoute { memory, local, size, seen, .. }| {
            let offset = access.address.0.wrapping_sub(local);
            let fits = offset < size && (1..=size - offset).contains(&access.size.into());
            (fits && seen[access.kind as usize]).then_some(KnownPlace { memory, offset, size })
        })
    }

    #[inline(always)]
    pub(super) fn note_access(&mut self, source: u32, decoded: &DecodedAccess<'_>) {
        let routes = &mut self.routes[self.ports[source as usize].routes.clone()];
        if let Some(route) = routes.iter_mut().find(|route| route.memory == decoded.access.memory) {
            route.seen[decoded.access.kind as usize] = true;
            route.saw_bit_band |= decoded.part.bit.is_some();
        }
    }

    /// Notes an access of which some bytes lie in none of its port's memories.
    #[inline(never)]
    pub(super) fn note_outside(&mut self, access: &ProbeAccess<'_>) {
        let port = &mut self.ports[access.source as usize];
        let end = Address(access.address.0.saturating_add(access.size.into()));
        let bytes = AddressRange::between(access.address, end);
        port.outside.note(access.kind, bytes, access.time, port.map.spans());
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
