//! Checks on the address ranges that a file declares.

use super::document::TomlKey;
use crate::error::Result;
use crate::units::{Address, AddressRange};

/// The range given by the `base` and `size` keys below `at`.
pub(super) fn span(at: &TomlKey, base: Address, size: u64) -> Result<AddressRange> {
    let at = at.key("size");
    let too_high = || at.error("this runs past the last 64-bit address");
    let span = AddressRange::new(base, at.within(size, 1..=u64::MAX)?);
    span.ok_or_else(|| too_high().fix("lower `base` or `size`"))
}

/// Refuses two entries of the table `at` that share an address, blaming the later one.
pub(super) fn check_disjoint(at: &TomlKey, spans: Vec<(&String, AddressRange)>) -> Result<()> {
    let mut order = Vec::from_iter(0..spans.len());
    order.sort_by_key(|&index| spans[index].1.base());
    let clash = order.windows(2).find(|pair| spans[pair[0]].1.overlaps(spans[pair[1]].1));
    let Some(&[one, other]) = clash else { return Ok(()) };
    let ((name, span), (other, other_span)) = (spans[one.max(other)], spans[one.min(other)]);
    let cause = format!("`{name}` ({span}) overlaps `{other}` ({other_span})");
    at.key(name).key("base").refuse(cause, "move or shrink one of them")
}
