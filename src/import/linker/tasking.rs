//! The memory definitions of TASKING's Linker Script Language, once it has been preprocessed.
//!
//! ```text
//! memory dsram0 {
//!     mau = 8; size = 240k; type = ram;
//!     map (dest = bus:tc0:fpi_bus, dest_offset = 0xd0000000, size = 240k);
//!     map (dest = bus:sri, dest_offset = 0x70000000, size = 240k);
//! }
//! ```
//!
//! A definition is one memory, and its further `map`s are aliases. Its `size` counts units of `mau`
//! bits.

use super::script::{LinkerScript, SYNTAX};
use super::values::ScriptValues;
use super::{check_text, span};
use crate::error::{Error, Result};
use crate::import::draft::{Draft, DraftMemory};
use crate::import::expression::{Cursor, Parsed, is_name};
use crate::import::source::ImportedFile;
use crate::units::Address;

/// A number, or the reason why it is not known.
type LslNumber = Result<u64, String>;

struct LslMemory<'a> {
    unit_bits: LslNumber,
    units: LslNumber,
    kind: &'a str,
    maps: Vec<LslMap>,
}

/// Where a bus shows a memory.
struct LslMap {
    /// The parts of the bus's name. A core's own bus has more than one that all cores share.
    depth: usize,
    /// The address on the bus, and the unit of the memory that lies there.
    address: LslNumber,
    first_unit: LslNumber,
}

/// Passes on to the body of the next `memory NAME {`, and returns that name.
fn next_memory<'a>(cursor: &mut Cursor<'a>) -> Option<&'a str> {
    while !cursor.rest().is_empty() {
        let mut ahead = *cursor;
        if ahead.take(is_name) == "memory"
            && let name = ahead.take(is_name)
            && !name.is_empty()
        {
            // A tag in parentheses may follow the name.
            if ahead.eat("(") {
                ahead.take(|letter| !"){".contains(letter));
                ahead.eat(")");
            }
            if ahead.eat("{") {
                *cursor = ahead;
                return Some(name);
            }
        }
        cursor.skip_word();
    }
    None
}

pub(super) fn recognises(source: &ImportedFile) -> bool {
    next_memory(&mut Cursor::new(&source.text, &SYNTAX)).is_some()
}

pub(super) fn read(source: &ImportedFile, draft: &mut Draft) -> Result<()> {
    check_text(source)?;
    let mut cursor = Cursor::new(&source.text, &SYNTAX);
    while let Some(name) = next_memory(&mut cursor) {
        let memory = LslMemory::read(&mut cursor).map_err(|cause| {
            let fix =
                "write a memory as in `memory m { mau = 8; size = 64k; type = ram; map (…); }`";
            source.blame(cursor.offset(), Error::new(cause).fix(fix))
        })?;
        memory.add_to(draft, name).map_err(|error| error.in_file(&source.name))?;
    }
    Ok(())
}

/// Reads an expression. It has no symbols, since the preprocessor has replaced them.
fn number(cursor: &mut Cursor<'_>) -> Parsed<LslNumber> {
    let (expression, empty) = (cursor.expression()?, LinkerScript::default());
    Ok(ScriptValues::of(&empty).evaluate(&expression))
}

impl<'a> LslMemory<'a> {
    /// Reads up to and with the closing brace.
    fn read(cursor: &mut Cursor<'a>) -> Parsed<Self> {
        let units = Err("has no `size`".to_owned());
        let mut memory = Self { unit_bits: Ok(8), units, kind: "ram", maps: Vec::new() };
        while !cursor.eat("}") {
            match cursor.take(is_name) {
                "mau" if cursor.eat("=") => memory.unit_bits = number(cursor)?,
                "size" if cursor.eat("=") => memory.units = number(cursor)?,
                "type" if cursor.eat("=") => {
                    cursor.eat("reserved");
                    memory.kind = cursor.take(is_name);
                }
                "map" => memory.maps.push(LslMap::read(cursor)?),
                _ => _ = cursor.take(|letter| !";}".contains(letter)),
            }
            cursor.expect(";")?;
        }
        Ok(memory)
    }

    fn add_to(mut self, draft: &mut Draft, name: &str) -> Result<()> {
        self.maps.sort_by_key(|map| (map.first_unit != Ok(0), map.depth));
        let bytes = |units: LslNumber| {
            let bits = units?.checked_mul(self.unit_bits.clone()?);
            bits.map(|bits| bits.div_ceil(8)).ok_or_else(|| "lies past 2^64 bits".to_owned())
        };
        let address =
            self.maps.first().map_or(Err("has no `map`".to_owned()), |it| it.address.clone());
        match span(bytes(address), bytes(self.units.clone())) {
            Ok(span) => {
                let mut aliases = Vec::new();
                for map in &self.maps[1..] {
                    match bytes(map.address.clone()).ok().filter(|_| map.first_unit == Ok(0)) {
                        Some(base) => {
                            draft
                                .notes
                                .assume("aliases for the further maps, as mirrors, of", name);
                            aliases.push(Address(base));
                        }
                        None => draft.notes.leave_out("a further map of an unknown part of", name),
                    }
                }
                let (memory, is_rom) =
                    (DraftMemory::new(name, span), ["rom", "nvram"].contains(&self.kind));
                // Scripts declare SRAM that holds code as `rom`, so that the linker puts code
                // there.
                let immune = is_rom && !memory.is_named_like_ram();
                if is_rom && !immune {
                    draft
                        .notes
                        .assume("SRAM, although declared as ROM, since it is named so", name);
                }
                draft.add_memory(DraftMemory { immune, aliases, ..memory })?;
            }
            Err(why) => draft.notes.leave_out(&why, name),
        }
        Ok(())
    }
}

impl LslMap {
    /// Reads what follows `map`.
    fn read(cursor: &mut Cursor<'_>) -> Parsed<Self> {
        let mut map = Self { depth: 0, address: Ok(0), first_unit: Ok(0) };
        cursor.take(is_name);
        cursor.expect("(")?;
        loop {
            let key = cursor.take(is_name);
            match (key, cursor.eat("=")) {
                ("dest", true) => {
                    map.depth = cursor.take(|it| !",)".contains(it)).split(':').count()
                }
                ("dest_offset", true) => map.address = number(cursor)?,
                ("src_offset", true) => map.first_unit = number(cursor)?,
                ("src_dbits" | "dest_dbits", true) => _ = cursor.take(|it| !",)".contains(it)),
                (_, true) => _ = cursor.expression()?,
                (_, false) => {}
            }
            if !cursor.eat(",") {
                return cursor.expect(")").map(|()| map);
            }
        }
    }
}
