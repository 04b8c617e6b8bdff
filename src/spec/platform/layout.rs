//! Which address each byte of a memory has.
//!
//! Everything that follows accesses knows a byte by its memory and its offset. Usually the address
//! is the memory's base plus that offset. Interleaved banks share their addresses in *stripes*:
//! with two banks and a stride of 4, the first has the addresses 0–3, 8–11 and so on, at its offsets
//! 0–3, 4–7 and so on. Offsets ascend with addresses, so any range of addresses is one range of
//! offsets in each bank.

use std::ops::Range;

use crate::units::{Address, AddressRange};

/// How some banks take turns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stripes {
    /// The consecutive bytes that one bank has.
    pub(crate) stride: u64,
    pub(crate) banks: u64,
}

/// One of those banks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BankPosition {
    pub(crate) stripes: Stripes,
    pub(crate) index: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MemoryLayout {
    /// The addresses among which its bytes lie. All banks of a memory have the same.
    pub(crate) span: AddressRange,
    pub(crate) bank: Option<BankPosition>,
}

impl Stripes {
    /// The bank of the byte that lies so far from the base, and its offset in that bank.
    #[inline]
    pub(crate) fn locate(self, distance: u64) -> (u64, u64) {
        let stripe = distance / self.stride;
        (stripe % self.banks, stripe / self.banks * self.stride + distance % self.stride)
    }
}

impl MemoryLayout {
    /// A memory that has all of these addresses.
    pub(crate) fn whole(span: AddressRange) -> Self {
        Self { span, bank: None }
    }

    /// The number of its bytes.
    pub(crate) fn size(self) -> u64 {
        self.span.size() / self.bank.map_or(1, |bank| bank.stripes.banks)
    }

    #[inline]
    pub(crate) fn address_of(self, offset: u64) -> Address {
        let distance = self.bank.map_or(offset, |BankPosition { stripes, index }| {
            let Stripes { stride, banks } = stripes;
            (offset / stride * banks + index) * stride + offset % stride
        });
        Address(self.span.base().0 + distance)
    }

    /// How many bytes from an offset on have consecutive addresses.
    #[inline]
    pub(crate) fn consecutive(self, offset: u64) -> u64 {
        match self.bank {
            Some(BankPosition { stripes, .. }) => stripes.stride - offset % stripes.stride,
            None => self.span.size() - offset,
        }
    }

    /// The addresses from that of the first of these offsets to that of the last.
    pub(crate) fn addresses(self, offsets: &Range<u64>) -> AddressRange {
        let base = self.address_of(offsets.start);
        let end = if offsets.is_empty() { base.0 } else { self.address_of(offsets.end - 1).0 + 1 };
        AddressRange::between(base, Address(end))
    }

    /// The offset of an address, if it has that byte.
    pub(crate) fn offset_of(self, address: Address) -> Option<u64> {
        let distance = self.span.offset_of(address, 1)?;
        let Some(BankPosition { stripes, index }) = self.bank else { return Some(distance) };
        let (bank, offset) = stripes.locate(distance);
        (bank == index).then_some(offset)
    }

    /// The offsets of its bytes among some addresses. There may be none.
    pub(crate) fn offsets_within(self, addresses: AddressRange) -> Range<u64> {
        self.bytes_below(addresses.base())..self.bytes_below(addresses.end())
    }

    fn bytes_below(self, address: Address) -> u64 {
        let distance = address.0.saturating_sub(self.span.base().0).min(self.span.size());
        self.bank.map_or(distance, |BankPosition { stripes: Stripes { stride, banks }, index }| {
            let round = stride * banks;
            distance / round * stride
                + (distance % round).saturating_sub(index * stride).min(stride)
        })
    }
}
