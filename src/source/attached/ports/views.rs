//! The addresses at which the sockets and handles of another simulator see the memories.
//!
//! A socket sees a memory's first byte at its `socket_base`, and each further window at the same
//! distance from there as in the platform. A bank's own socket sees only that bank's bytes, one
//! after the other.

use std::iter::once;

use crate::spec::platform::{AddressWindow, MemoryLayout, SocketBinding, Stripes};
use crate::spec::{Platform, TomlKey};
use crate::units::{Address, AddressRange};

/// The name of a handle that takes the platform's own addresses, for every memory.
pub(super) const EVERY_MEMORY: &str = "=";

/// A memory, all its banks or one of them, as the ports with some names see it.
pub(in crate::source::attached) struct PortView<'a> {
    /// What the program calls it.
    pub(super) name: &'a str,
    pub(super) binding: &'a SocketBinding,
    /// The memory, or the first of the banks.
    pub(in crate::source::attached) memory: usize,
    /// The bytes that it has.
    layout: MemoryLayout,
    /// In the ports' addresses.
    pub(in crate::source::attached) windows: Vec<AddressWindow>,
}

impl<'a> PortView<'a> {
    /// In the order of the memories. A view of all banks comes before those of each.
    pub(in crate::source::attached) fn all(platform: &'a Platform) -> impl Iterator<Item = Self> {
        let memories = platform.addressed().iter().enumerate();
        memories.flat_map(move |(index, (name, memory))| {
            let view = |name, binding, layout| Self::new(platform, index, name, binding, layout);
            let first = memory.bank.as_ref().filter(|bank| bank.position.index == 0);
            let whole = first.map(|it| view(&it.of, &it.front, MemoryLayout::whole(memory.span)));
            whole.into_iter().chain([view(name, &memory.binding, memory.layout())])
        })
    }

    fn new(
        platform: &Platform,
        memory: usize,
        name: &'a str,
        binding: &'a SocketBinding,
        layout: MemoryLayout,
    ) -> Self {
        let (base, local) = (layout.span.base(), binding.base);
        let home = AddressRange::between(local, Address(local.0 + layout.size()));
        let windows = platform.map.windows_of(memory).filter_map(|&window| {
            let AddressWindow { span, stripes, .. } = window;
            let start = i128::from(span.base().0) - i128::from(base.0) + i128::from(local.0);
            let (size, stripes) = match layout.bank {
                None => (span.size(), stripes),
                // Its addresses in the platform are still consecutive only within a stripe.
                Some(bank) if span.base() == base => {
                    (span.size() / bank.stripes.banks, Some(Stripes { banks: 1, ..bank.stripes }))
                }
                Some(_) => return None,
            };
            let start = Address(start.try_into().ok()?);
            let span = AddressRange::new(start, size).or((start == local).then_some(home))?;
            Some(AddressWindow { span, home, memory, stripes, ..window })
        });
        Self { name, binding, memory, layout, windows: windows.collect() }
    }

    /// Whether it has all the banks of its memory, if that has any.
    pub(super) fn is_whole(&self) -> bool {
        self.layout.bank.is_none()
    }

    /// The table that has its keys.
    pub(super) fn table(&self, platform: &Platform) -> TomlKey {
        let (at, whole) = (platform.memory_table(self.memory), platform.declared_name(self.memory));
        if self.is_whole() { at } else { at.key("banks").key(&self.name[whole.len() + 1..]) }
    }

    /// The names that select its ports in the probe's plan.
    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        self.binding.sockets.iter().cloned().chain(once(format!("={}", self.name)))
    }

    /// The ports' addresses of its bytes among some home addresses, if it has any there.
    pub(super) fn local(&self, bytes: AddressRange) -> Option<AddressRange> {
        let offsets = Some(self.layout.offsets_within(bytes)).filter(|it| !it.is_empty())?;
        let [start, end] = [offsets.start, offsets.end].map(|it| Address(self.binding.base.0 + it));
        Some(AddressRange::between(start, end))
    }
}

/// Calls `visit` with every name that leads to some of these bytes, and their addresses there.
pub(in crate::source::attached) fn each_name(
    platform: &Platform,
    bytes: AddressRange,
    mut visit: impl FnMut(&str, AddressRange),
) {
    for view in PortView::all(platform) {
        if let Some(local) = view.local(bytes) {
            view.names().for_each(|name| visit(&name, local));
        }
    }
    visit(EVERY_MEMORY, bytes);
}
