//! Finds which of some address ranges holds an address.

use super::{Address, AddressRange};

/// Disjoint address ranges, each with its index in the list that they came from.
#[derive(Default)]
pub(crate) struct Spans(Vec<(AddressRange, usize)>);

impl Spans {
    pub(crate) fn new(spans: impl Iterator<Item = AddressRange>) -> Self {
        let mut spans: Vec<_> = spans.zip(0..).collect();
        spans.sort_by_key(|(span, _)| span.base());
        Self(spans)
    }

    /// The span that holds `address`, and the next address at which that changes.
    #[inline]
    pub(crate) fn at(&self, address: Address) -> (Option<usize>, Address) {
        match self.0.get(self.0.partition_point(|(span, _)| span.end() <= address)) {
            Some(&(span, number)) if span.base() <= address => (Some(number), span.end()),
            Some((span, _)) => (None, span.base()),
            None => (None, Address(u64::MAX)),
        }
    }
}
