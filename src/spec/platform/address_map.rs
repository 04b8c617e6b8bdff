//! Resolves an address into a memory and an offset. Traces, the kernel's buses, the core and the
//! ports of an attached program all do that here.
//!
//! A map is a list of windows that do not overlap. A memory has one at its `base`, whose addresses
//! are its *home* addresses: objects and results use only those. It has a further window for each
//! alias, and one for its bit-band region.

use std::iter::from_fn;
use std::ops::Range;

use super::layout::Stripes;
use crate::units::{Address, AddressRange};

/// A bit-band region has a word of 4 bytes for each bit.
const BAND_WORD: u64 = 4;
pub(super) const BAND_BYTES_PER_BYTE: u64 = 8 * BAND_WORD;

/// Addresses that lead to one memory, or to its banks in turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AddressWindow {
    pub(crate) span: AddressRange,
    /// The addresses that the same cells have in their first window. A window that is larger shows
    /// them over and over.
    pub(crate) home: AddressRange,
    /// The memory, or the first of its banks.
    pub(crate) memory: usize,
    pub(crate) stripes: Option<Stripes>,
    pub(crate) is_bit_band: bool,
}

/// Consecutive addresses that lead to consecutive bytes of one memory, or to one bit.
#[derive(Clone, Copy)]
pub(crate) struct MappedPart {
    pub(crate) addresses: AddressRange,
    pub(crate) memory: usize,
    pub(crate) offset: u64,
    /// The home address of the first byte.
    pub(crate) home: Address,
    /// For a word of a bit-band region, the bit of that byte which it stands for.
    pub(crate) bit: Option<u8>,
}

#[derive(Clone, Default)]
pub(crate) struct AddressMap {
    /// In order of address.
    windows: Vec<AddressWindow>,
    has_aliases: bool,
}

impl AddressWindow {
    /// Whether some of its addresses are further ones for whole bytes.
    pub(crate) fn is_alias(&self) -> bool {
        self.span != self.home && !self.is_bit_band
    }

    /// Whether each address leads to the offset that is its distance from the window's base.
    pub(crate) fn is_linear(&self) -> bool {
        self.span.size() == self.home.size() && self.stripes.is_none() && !self.is_bit_band
    }

    /// The memories that it leads to.
    pub(crate) fn memories(&self) -> Range<usize> {
        self.memory..self.memory + self.stripes.map_or(1, |stripes| stripes.banks as usize)
    }

    /// How far from the home's base the byte behind one of its addresses lies.
    #[inline]
    fn distance(&self, address: Address) -> u64 {
        let position = address.0 - self.span.base().0;
        match self.is_bit_band {
            true => position / BAND_BYTES_PER_BYTE,
            false if position < self.home.size() => position,
            false => position % self.home.size(),
        }
    }

    /// The part that starts with the first of some of its addresses.
    #[inline]
    fn first_part(&self, addresses: AddressRange) -> MappedPart {
        let (start, distance) = (addresses.base(), self.distance(addresses.base()));
        let position = start.0 - self.span.base().0;
        let (bank, offset) = self.stripes.map_or((0, distance), |it| it.locate(distance));
        let room = match self.stripes {
            _ if self.is_bit_band => BAND_WORD - position % BAND_WORD,
            Some(Stripes { stride, .. }) => stride - distance % stride,
            None => self.home.size() - distance,
        };
        MappedPart {
            addresses: AddressRange::between(start, Address(start.0 + room.min(addresses.size()))),
            memory: self.memory + bank as usize,
            offset,
            home: Address(self.home.base().0 + distance),
            bit: self.is_bit_band.then_some((position / BAND_WORD % 8) as u8),
        }
    }
}

impl MappedPart {
    /// The number of bytes that it reaches in its memory.
    #[inline]
    pub(crate) fn size(&self) -> u64 {
        if self.bit.is_some() { 1 } else { self.addresses.size() }
    }
}

impl AddressMap {
    pub(crate) fn new(mut windows: Vec<AddressWindow>) -> Self {
        windows.sort_by_key(|window| window.span.base());
        Self { has_aliases: windows.iter().any(AddressWindow::is_alias), windows }
    }

    /// In order of address.
    pub(crate) fn windows(&self) -> &[AddressWindow] {
        &self.windows
    }

    /// The addresses of each window, ascending.
    pub(crate) fn spans(&self) -> impl Iterator<Item = AddressRange> {
        self.windows.iter().map(|window| window.span)
    }

    /// The windows that lead to a memory.
    pub(crate) fn windows_of(&self, memory: usize) -> impl Iterator<Item = &AddressWindow> {
        self.windows.iter().filter(move |window| window.memories().contains(&memory))
    }

    /// Two windows that share an address, which makes the map unusable.
    pub(crate) fn clash(&self) -> Option<&[AddressWindow; 2]> {
        self.windows.array_windows().find(|[lower, upper]| lower.span.overlaps(upper.span))
    }

    /// The lowest window that has any of these addresses.
    #[inline]
    pub(crate) fn window(&self, addresses: AddressRange) -> Option<&AddressWindow> {
        if addresses.size() == 0 {
            return None;
        }
        let index = self.windows.partition_point(|window| window.span.end() <= addresses.base());
        self.windows.get(index).filter(|window| window.span.base() < addresses.end())
    }

    /// Takes the lowest part that leads to a memory out of some addresses, with all below it.
    #[inline]
    pub(crate) fn next_part(&self, rest: &mut AddressRange) -> Option<MappedPart> {
        let window = self.window(*rest)?;
        let part = window.first_part(rest.within(window.span));
        *rest = AddressRange::between(part.addresses.end(), rest.end());
        Some(part)
    }

    /// The parts of some addresses that lead to a memory, ascending.
    pub(crate) fn parts(&self, mut addresses: AddressRange) -> impl Iterator<Item = MappedPart> {
        from_fn(move || self.next_part(&mut addresses))
    }

    /// What one address leads to.
    pub(crate) fn locate(&self, address: Address) -> Option<MappedPart> {
        self.next_part(&mut AddressRange::new(address, 1)?)
    }

    /// The home address of a byte in an alias. Any other address stays as it is.
    #[inline(always)]
    pub(crate) fn home(&self, address: Address) -> Address {
        if self.has_aliases { self.home_in_alias(address) } else { address }
    }

    fn home_in_alias(&self, address: Address) -> Address {
        self.locate(address).filter(|part| part.bit.is_none()).map_or(address, |part| part.home)
    }

    /// The same for some bytes, which are cut wherever their home addresses are not consecutive.
    pub(crate) fn homes(&self, mut rest: AddressRange) -> impl Iterator<Item = AddressRange> {
        from_fn(move || {
            let (start, first) = (rest.base(), self.home(rest.base()));
            let home_end = |rest: AddressRange| Address(first.0 + (rest.base().0 - start.0));
            while rest.size() > 0 && self.home(rest.base()) == home_end(rest) {
                rest = AddressRange::between(self.next_edge(rest), rest.end());
            }
            (rest.base() > start).then(|| AddressRange::between(first, home_end(rest)))
        })
    }

    /// The first of some addresses, after the lowest, at which a window or a repetition starts or
    /// ends; or else their end.
    fn next_edge(&self, addresses: AddressRange) -> Address {
        let start = addresses.base();
        let edge = self.window(addresses).map(|window| match window.span.base() {
            base if base > start => base,
            _ if window.is_bit_band => window.span.end(),
            _ => Address(start.0 + (window.home.size() - window.distance(start))),
        });
        edge.map_or(addresses.end(), |edge| edge.min(addresses.end()))
    }

    /// The home addresses of some bytes, as far as they are consecutive.
    pub(crate) fn first_home(&self, addresses: AddressRange) -> AddressRange {
        self.homes(addresses).next().unwrap_or(addresses)
    }

    /// The address that a byte has in each window, given its home address.
    pub(crate) fn aliases(&self, home: Address) -> impl Iterator<Item = Address> {
        let windows = self.windows.iter().filter(|window| !window.is_bit_band);
        windows.filter_map(move |it| Some(Address(it.span.base().0 + it.home.offset_of(home, 1)?)))
    }
}
