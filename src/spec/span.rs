//! Checks on the address ranges that a file declares.

use super::document::TomlKey;
use crate::error::Result;
use crate::units::{Address, AddressRange};

/// The range given by the `base` and `size` keys below `at`.
pub(super) fn span(at: &TomlKey<'_>, base: Address, size: u64) -> Result<AddressRange> {
    at.key("size").within(size, 1..=u64::MAX)?;
    AddressRange::new(base, size).ok_or_else(|| {
        at.key("size").error("this runs past the last 64-bit address").fix("lower `base` or `size`")
    })
}

/// Refuses two entries of the table `at` that share an address, blaming the later one.
pub(super) fn check_disjoint<'a>(
    at: &TomlKey<'_>,
    spans: impl IntoIterator<Item = (&'a str, AddressRange)>,
) -> Result<()> {
    let mut spans: Vec<_> = spans.into_iter().enumerate().collect();
    spans.sort_by_key(|(_, (_, span))| span.base());
    let Some(pair) = spans.windows(2).find(|pair| pair[0].1.1.overlaps(pair[1].1.1)) else {
        return Ok(());
    };
    let later = usize::from(pair[1].0 > pair[0].0);
    let ((name, span), (other, other_span)) = (pair[later].1, pair[1 - later].1);
    Err(at
        .key(name)
        .key("base")
        .error(format!("`{name}` ({span}) overlaps `{other}` ({other_span})"))
        .fix("move or shrink one of them"))
}
