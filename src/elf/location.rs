//! Turns a symbol, as a user writes it in place of an address, into that address.
//!
//! It may be a function, a variable or a label: `pxCurrentTCB`. A variable may be followed by the
//! path to one of its members, `_kernel.cpus[0].current`, and anything by an offset, `table + 16`.

use super::{Elf, Symbol};
use crate::error::{Error, Result, list, refuse};
use crate::units::{Address, Quantity};

/// What a symbol stands for.
#[derive(Clone, Copy)]
pub(crate) struct Location {
    pub(crate) address: Address,
    /// A label has none, and neither has a place at an offset.
    pub(crate) size: Option<u64>,
}

impl Elf {
    pub(crate) fn locate(&self, text: &str) -> Result<Location> {
        let text = text.trim();
        if let Some(found) = self.named(text)? {
            return Ok(found);
        }
        let Some((symbol, offset)) = text.split_once('+') else { return self.locate_member(text) };
        let fix = "write an offset as in `table + 16`";
        let offset = Address::parse(offset.trim()).map_err(|cause| Error::new(cause).fix(fix))?;
        match self.locate(symbol)?.address.0.checked_add(offset.0) {
            Some(address) => Ok(Location { address: Address(address), size: None }),
            None => refuse(format!("`{text}` lies past the last address"), fix),
        }
    }

    fn locate_member(&self, text: &str) -> Result<Location> {
        if text.contains("->") {
            return refuse(format!("`{text}` has no fixed address"), "name a variable");
        }
        let (variable, path) = text.split_at(text.find(['.', '[']).unwrap_or(text.len()));
        let Some(Location { address, .. }) = self.named(variable)? else {
            let cause = format!("{} has no symbol `{variable}`", self.path.display());
            return Err(
                Error::new(cause).suggest(variable, self.symbols.iter().map(|it| &*it.name))
            );
        };
        let found = self.member(variable, path).and_then(|member| {
            let address = Address(address.0.checked_add(member.offset)?);
            Some(Location { address, size: Some(member.size) })
        });
        found.ok_or_else(|| {
            let cause = format!("the debugging information does not tell where `{text}` lies");
            let fix = format!("check the names and build with -g, or write `{variable} + OFFSET`");
            Error::new(cause).fix(fix)
        })
    }

    /// The symbol with exactly this name, or with this name and address as in `count@0x2000`.
    fn named(&self, name: &str) -> Result<Option<Location>> {
        let with_address = |it: &Symbol| format!("{}@{}", it.name, it.span.base());
        let is_shown = |it: &&Symbol| {
            it.name == name || (name.starts_with(&it.name) && with_address(it) == name)
        };
        let is_alias = |it: &&Symbol| it.mangled == name || it.aliases.iter().any(|it| it == name);
        let mut found = Vec::from_iter(self.symbols.iter().filter(is_shown));
        if found.is_empty() {
            found.extend(self.symbols.iter().filter(is_alias));
        }
        match found[..] {
            [] => Ok(self.label(&[name]).map(|address| Location { address, size: None })),
            [one] => Ok(Some(Location { address: one.span.base(), size: Some(one.span.size()) })),
            _ => refuse(
                format!("several symbols are called `{name}`"),
                format!("write one of {}", list(found.into_iter().map(with_address))),
            ),
        }
    }
}
