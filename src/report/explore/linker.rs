//! A placement as a fragment of a GNU linker script.

use std::collections::HashSet;

use crate::explore::result::{PlacedObject, Placement};

const HEADER: &str = include_str!("linker_header.ld");
/// Where `-fdata-sections` puts a variable, before its name.
const PREFIXES: [&str; 6] = [".data", ".sdata", ".rodata", ".srodata", ".bss", ".sbss"];

pub(crate) fn script(found: &Placement) -> String {
    // A name that is an identifier already keeps it, whatever other name comes to look like it.
    let names = found.placement.iter().map(|placed| &*placed.mangled);
    let mut taken = names.filter(|name| identifier(name) == *name).map(str::to_owned).collect();
    let moved = found.placement.iter().filter(|placed| !placed.stays);
    let sections = moved.map(|placed| section(placed, &symbol(placed, &mut taken)));
    format!("{HEADER}SECTIONS\n{{\n{}}}\n", sections.collect::<Vec<_>>().join("\n"))
}

/// Any other character could be a wildcard, or end the statement.
fn identifier(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

fn symbol(placed: &PlacedObject, taken: &mut HashSet<String>) -> String {
    let mut symbol = identifier(&placed.mangled);
    while symbol != placed.mangled && !taken.insert(symbol.clone()) {
        symbol.push('_');
    }
    symbol
}

fn section(PlacedObject { object, bank, scheme, .. }: &PlacedObject, symbol: &str) -> String {
    let note = format!("{}: in {bank}, under {scheme}", object.name).replace("*/", "* /");
    let inputs = PREFIXES.map(|prefix| format!("{prefix}.{symbol}")).join(" ");
    let (name, base, bytes) = (format!(".derate.{symbol}"), object.base, object.bytes);
    [
        format!("  /* {note} */\n"),
        format!("  {name} {base:#x} : {{ KEEP(*({inputs})) }}\n"),
        format!("  ASSERT(SIZEOF({name}) > 0, \"no input section holds {symbol}\")\n"),
        format!("  ASSERT(SIZEOF({name}) <= {bytes}, \"{symbol} needs more room or alignment\")\n"),
    ]
    .concat()
}
