//! The key `when`: how to tell that an attached program has switched to a task or a mode. Either it
//! writes some value to an address, or it fetches from some code.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::spec::TomlKey;
use crate::spec::{Platform, Text};
use crate::units::{Address, AddressRange, ByteSize};

#[derive(Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table with `written` and `value`, or `fetched` and `size`"
)]
pub(super) struct WhenFile {
    /// An address to which `value` is written, such as that of an RTOS's current-task pointer.
    written: Option<Text<Address>>,
    /// The value, which is stored little-endian.
    value: Option<Text<Address>>,
    /// The first address of some code, from which any read or fetch counts.
    fetched: Option<Text<Address>>,
    /// The size of that code in bytes; or of the value, up to 8. Default for a value: 4.
    size: Option<Text<ByteSize>>,
}

#[derive(Clone, Copy)]
pub(crate) enum When {
    Written(AddressRange, u64),
    Fetched(AddressRange),
}

/// Refuses two entries of the table `at` whose conditions could hold at once.
pub(super) fn check_distinct(at: &TomlKey, all: Vec<(&String, Option<When>)>) -> Result<()> {
    let mut given = Vec::from_iter(all.into_iter().filter_map(|(name, when)| Some((when?, name))));
    given.sort_by_key(|(when, _)| match *when {
        When::Written(span, value) => (false, span.base(), span.size(), value),
        When::Fetched(span) => (true, span.base(), 0, 0),
    });
    let clash = given.windows(2).find(|pair| match (pair[0].0, pair[1].0) {
        (When::Written(one, value), When::Written(other, same)) => one == other && value == same,
        (When::Fetched(one), When::Fetched(other)) => one.overlaps(other),
        _ => false,
    });
    let Some(&[(_, one), (_, other)]) = clash else { return Ok(()) };
    let cause = format!("this also holds for `{one}`");
    at.key(other).key("when").refuse(cause, "give each its own value, or its own code")
}

/// Checks the key `when` of the task or mode `at`.
pub(super) fn check(at: &TomlKey, file: &Option<WhenFile>, on: &Platform) -> Result<Option<When>> {
    let (at, Some(file)) = (at.key("when"), file) else { return Ok(None) };
    let size = file.size.map(|size| size.0.0);
    let tracked = |address: Address, size: u64| {
        let is_held = |&span: &AddressRange| on.memories.values().any(|one| one.span.covers(span));
        AddressRange::new(address, size).filter(is_held).ok_or_else(|| {
            let cause =
                format!("no memory holds {size} bytes at {address}, so nothing would be seen");
            at.error(cause).fix("declare a register or a ROM as a memory too, with `immune = true`")
        })
    };
    let fix = "give `written` and `value`, or `fetched` and `size`";
    match (file.written, file.value, file.fetched, size) {
        (Some(Text(address)), Some(Text(Address(value))), None, _) => {
            let size = at.key("size").within(size.unwrap_or(4), 1..=8)?;
            let value = at.key("value").within(value, 0..=u64::MAX >> (64 - 8 * size))?;
            Ok(Some(When::Written(tracked(address, size)?, value)))
        }
        (None, None, Some(Text(address)), Some(size)) => {
            Ok(Some(When::Fetched(tracked(address, at.key("size").within(size, 1..=u64::MAX)?)?)))
        }
        _ => at.refuse("this condition is incomplete", fix),
    }
}
