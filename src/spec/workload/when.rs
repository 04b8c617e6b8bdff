//! The key `when`: how to tell that an attached program has switched to a task or a mode. Either it
//! writes some value to an address, or it fetches from some code.

use schemars::JsonSchema;
use serde::Deserialize;

use super::address::AddressFile;
use crate::elf::{Elf, Location};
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
    /// An address or a symbol to which `value` is written, such as an RTOS's current-task pointer.
    written: Option<Text<AddressFile>>,
    /// The value, which is stored little-endian. A symbol stands for its address. Default: any
    /// value that no other `when` has.
    value: Option<Text<AddressFile>>,
    /// A function, or the first address of some code, from which any read or fetch counts.
    fetched: Option<Text<AddressFile>>,
    /// The size of that code in bytes; or of the value, up to 8. Default: the symbol's, or else 4
    /// for a value.
    size: Option<Text<ByteSize>>,
}

#[derive(Clone, Copy)]
pub(crate) enum When {
    /// With no value, it holds for any that no other condition has.
    Written(AddressRange, Option<u64>),
    Fetched(AddressRange),
}

/// Refuses two entries of the table `at` whose conditions could hold at once.
pub(super) fn check_distinct(at: &TomlKey, all: Vec<(&String, Option<When>)>) -> Result<()> {
    let mut given = Vec::from_iter(all.into_iter().filter_map(|(name, when)| Some((when?, name))));
    given.sort_by_key(|(when, _)| match *when {
        When::Written(span, value) => (false, span.base(), span.size(), value),
        When::Fetched(span) => (true, span.base(), 0, None),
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
pub(super) fn check(
    at: &TomlKey,
    file: &Option<WhenFile>,
    on: &Platform,
    elf: Option<&Elf>,
) -> Result<Option<When>> {
    let (at, Some(file)) = (at.key("when"), file) else { return Ok(None) };
    let size = file.size.map(|size| size.0.0);
    let tracked = |address: Address, size: u64| {
        let is_held = |&span: &AddressRange| on.memories.values().any(|one| one.span.covers(span));
        AddressRange::new(on.map.home(address), size).filter(is_held).ok_or_else(|| {
            let cause =
                format!("no memory holds {size} bytes at {address}, so nothing would be seen");
            at.error(cause).fix("declare a register or a ROM as a memory too, with `immune = true`")
        })
    };
    let locate = |key: &str, address: &Option<Text<AddressFile>>| {
        address.as_ref().map(|Text(address)| address.check(&at.key(key), elf)).transpose()
    };
    let value = locate("value", &file.value)?.map(|location| location.address.0);
    match (locate("written", &file.written)?, locate("fetched", &file.fetched)?) {
        (Some(Location { address, size: own }), None) => {
            let size = size.or(own.filter(|&own| own <= 8)).unwrap_or(4);
            let size = at.key("size").within(size, 1..=8)?;
            let fits = |value| at.key("value").within(value, 0..=u64::MAX >> (64 - 8 * size));
            Ok(Some(When::Written(tracked(address, size)?, value.map(fits).transpose()?)))
        }
        (None, Some(code)) if let (Some(size), None) = (size.or(code.size), value) => {
            let size = at.key("size").within(size, 1..=u64::MAX)?;
            Ok(Some(When::Fetched(tracked(code.address, size)?)))
        }
        _ => at.refuse(
            "this condition is incomplete",
            "give `written` and `value`, or `fetched` and `size`",
        ),
    }
}
