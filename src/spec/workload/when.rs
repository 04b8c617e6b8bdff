//! What an attached program does when it switches to a task or a mode.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::units::{Address, AddressRange, ByteSize};

#[derive(Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table with `written` and `value`, or `fetched` and `size`"
)]
pub(super) struct WhenFile {
    /// An address to which `value` is written, such as that of an RTOS's current-task pointer.
    written: Option<Text<Address>>,
    /// The value, with its lowest byte first in memory.
    value: Option<Text<Address>>,
    /// The first address of some code, from which any read or fetch counts.
    fetched: Option<Text<Address>>,
    /// The bytes of that code; or of the value, up to 8. Default for a value: 4.
    size: Option<Text<ByteSize>>,
}

#[derive(Clone, Copy)]
pub(crate) enum When {
    Written(AddressRange, u64),
    Fetched(AddressRange),
}

/// Checks the `when` of each entry of the table `at`, no two of which may hold at once.
pub(super) fn check_all<'a>(
    at: &TomlKey<'_>,
    files: impl Iterator<Item = (&'a String, &'a Option<WhenFile>)>,
    platform: &Platform,
) -> Result<Vec<Option<When>>> {
    let checked = files.map(|(name, file)| {
        Ok((
            name,
            file.as_ref()
                .map(|file| check(&at.key(name).key("when"), file, platform))
                .transpose()?,
        ))
    });
    let checked: Vec<_> = checked.collect::<Result<_>>()?;
    let mut given: Vec<_> =
        checked.iter().filter_map(|&(name, when)| Some((when?, name))).collect();
    given.sort_by_key(|(when, _)| match *when {
        When::Written(span, value) => (span.base(), Some((span.size(), value))),
        When::Fetched(span) => (span.base(), None),
    });
    given.sort_by_key(|(when, _)| matches!(when, When::Fetched(_)));
    let clash = given.windows(2).find(|pair| match (pair[0].0, pair[1].0) {
        (When::Written(one, value), When::Written(other, same)) => one == other && value == same,
        (When::Fetched(one), When::Fetched(other)) => one.overlaps(other),
        _ => false,
    });
    if let Some(&[(_, one), (_, other)]) = clash {
        let error = at.key(other).key("when").error(format!("this also holds for `{one}`"));
        return Err(error.fix("give each its own value, or its own code"));
    }
    Ok(checked.into_iter().map(|(_, when)| when).collect())
}

fn check(at: &TomlKey<'_>, file: &WhenFile, platform: &Platform) -> Result<When> {
    let size = file.size.map(|size| size.0.0);
    let tracked = |address: Address, size: u64| {
        let span = AddressRange::new(address, size);
        span.filter(|&span| platform.memories.values().any(|memory| memory.span.covers(span)))
            .ok_or_else(|| {
                at.error(format!(
                    "no memory holds {size} bytes at {address}, so nothing would be seen"
                ))
                .fix("declare a register or a ROM as a memory too, with `immune = true`")
            })
    };
    match (file.written, file.value, file.fetched, size) {
        (Some(Text(address)), Some(Text(Address(value))), None, _) => {
            let size = at.key("size").within(size.unwrap_or(4), 1..=8)?;
            let value = at.key("value").within(value, 0..=u64::MAX >> (64 - 8 * size))?;
            Ok(When::Written(tracked(address, size)?, value))
        }
        (None, None, Some(Text(address)), Some(size)) => {
            Ok(When::Fetched(tracked(address, at.key("size").within(size, 1..=u64::MAX)?)?))
        }
        _ => Err(at
            .error("this is no whole condition")
            .fix("give `written` and `value`, or `fetched` and `size`")),
    }
}
