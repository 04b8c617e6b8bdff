//! A placement as a fragment of a GNU linker script.

use std::collections::HashSet;

use crate::elf::Elf;
use crate::explore::result::{PlacedObject, Placement};
use crate::report::figures::when;

const HEADER: &str = include_str!("linker_header.ld");
/// Where `-fdata-sections` puts a variable, before its name.
const PREFIXES: [&str; 6] = [".data", ".sdata", ".rodata", ".srodata", ".bss", ".sbss"];

/// The linker script that a program was linked with, as far as the fragment must allow for it.
#[derive(Clone, Copy, PartialEq)]
enum MainScript {
    /// picolibc's lists its segments, so each further section needs one too.
    Picolibc,
    /// The linker's built-in one, which newlib uses, stays only beside a script that says `INSERT`.
    BuiltIn,
    Other,
}

impl MainScript {
    /// By symbols that only those scripts define.
    fn of(elf: &Elf) -> Self {
        match [&["__data_source"][..], &["_bss_end__", "__DATA_BEGIN__"]].map(|it| elf.label(it)) {
            [Some(_), _] => Self::Picolibc,
            [_, Some(_)] => Self::BuiltIn,
            _ => Self::Other,
        }
    }
}

/// `elf` is the program whose variables are placed, if there is one.
pub(crate) fn script(found: &Placement, elf: Option<&Elf>) -> String {
    // A name that is an identifier already keeps it, whatever other name comes to look like it.
    let names = found.placement.iter().map(|placed| &*placed.mangled);
    let mut taken = names.filter(|name| identifier(name) == *name).map(str::to_owned).collect();
    let moved = found.placement.iter().filter(|placed| !placed.stays);
    let moved = Vec::from_iter(moved.map(|placed| (placed, symbol(placed, &mut taken))));
    let main = elf.map_or(MainScript::Other, MainScript::of);
    let sections = moved.iter().map(|(placed, symbol)| section(placed, symbol, main));
    let sections = Vec::from_iter(sections).join("\n");
    match main {
        MainScript::Picolibc => {
            let segments = moved.iter().map(|(_, symbol)| format!("  derate_{symbol} PT_LOAD;\n"));
            let segments = String::from_iter(segments);
            format!("{HEADER}PHDRS\n{{\n{segments}}}\n\nSECTIONS\n{{\n{sections}}}\n")
        }
        MainScript::BuiltIn => format!(
            "{HEADER}SECTIONS\n{{\n  HIDDEN(__derate_resume = .);\n\n{sections}\n  \
             . = __derate_resume;\n}}\nINSERT AFTER .bss;\n"
        ),
        MainScript::Other => format!("{HEADER}SECTIONS\n{{\n{sections}}}\n"),
    }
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

fn section(placed: &PlacedObject, symbol: &str, main: MainScript) -> String {
    let PlacedObject { object, bank, scheme, .. } = placed;
    let segment = when(main == MainScript::Picolibc, format!(" :derate_{symbol}"));
    let note = format!("{}: in {bank}, under {scheme}", object.name).replace("*/", "* /");
    let inputs = PREFIXES.map(|prefix| format!("{prefix}.{symbol}")).join(" ");
    let (name, base, bytes) = (format!(".derate.{symbol}"), object.base, object.bytes);
    [
        format!("  /* {note} */\n"),
        format!("  {name} {base:#x} : {{ KEEP(*({inputs})) }}{segment}\n"),
        format!("  ASSERT(SIZEOF({name}) > 0, \"no input section holds {symbol}\")\n"),
        format!("  ASSERT(SIZEOF({name}) <= {bytes}, \"{symbol} needs more room or alignment\")\n"),
    ]
    .concat()
}
