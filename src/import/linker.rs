//! The MEMORY blocks of GNU linker scripts, with the symbols that they use.
//!
//! ```text
//! stack = DEFINED(stack) ? stack : 2K;
//! MEMORY { RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 64K - stack }
//! ```

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::draft::{Draft, DraftMemory, MAX_MEMORIES};
use super::expression::{
    Cursor, Dialect, ExpressionValue, Parsed, apply, is_name, scaled_number, unsigned,
};
use super::source::ImportedFile;
use crate::error::{Error, Result, refuse};
use crate::units::{Address, AddressRange};

#[derive(Clone)]
struct LinkerRegion<'a> {
    is_writable: bool,
    /// Its origin and its length.
    extent: [RegionField<'a>; 2],
}

/// A value, and where its expression starts, so that it can be evaluated again.
type RegionField<'a> = (ExpressionValue, Cursor<'a>);

#[derive(Default)]
struct LinkerScript<'a> {
    symbols: FxHashMap<&'a str, ExpressionValue>,
    regions: IndexMap<&'a str, LinkerRegion<'a>>,
    draft: Draft,
}

pub(super) fn read(sources: &[ImportedFile]) -> Result<Draft> {
    let mut script = LinkerScript::default();
    for source in sources {
        refuse_controls(source).and(refuse_directives(source))?;
        let mut cursor = Cursor::new(&source.text);
        while !cursor.rest().is_empty() {
            script.statement(&mut cursor).map_err(|cause| {
                let fix = "write a region as in `RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 64K`";
                source.blame(cursor.offset(), Error::new(cause).fix(fix))
            })?;
        }
    }
    script.finish().map_err(|error| error.in_file(&sources[0].name))
}

fn refuse_controls(source: &ImportedFile) -> Result<()> {
    let is_control = |letter: char| letter < ' ' && !letter.is_whitespace() && letter != '\x1a';
    let Some(offset) = source.text.find(is_control) else { return Ok(()) };
    let line = source.text[..offset].matches('\n').count() + 1;
    Err(Error::new(format!("this is no plain text: line {line} has a control character"))
        .in_file(&source.name)
        .fix("name a linker script, an IP-XACT component or an Amalthea model"))
}

/// Refuses a script that needs the C preprocessor, since we would read both arms of an `#if`.
fn refuse_directives(source: &ImportedFile) -> Result<()> {
    let mut offset = 0;
    for line in source.text.split_inclusive('\n') {
        let directive = line.trim_start().strip_prefix('#').unwrap_or_default();
        let word = directive.split(|letter: char| !letter.is_alphabetic()).next();
        if word.is_some_and(|word| ["if", "ifdef", "ifndef", "define", "include"].contains(&word)) {
            let error = Error::new("this script needs the C preprocessor")
                .fix("name the script that your build makes of it, or the output of `cpp -P`");
            return Err(source.blame(offset, error));
        }
        offset += line.len();
    }
    Ok(())
}

const UPDATES: [&str; 9] = ["+=", "-=", "*=", "/=", "<<=", ">>=", "&=", "|=", "^="];

fn skip_line_comments(cursor: &mut Cursor<'_>) {
    while cursor.rest().starts_with('#') || cursor.rest().starts_with("//") {
        cursor.take(|letter| letter != '\n');
    }
}

/// A name of a file or region, which may be quoted.
fn free_name<'a>(cursor: &mut Cursor<'a>) -> &'a str {
    match cursor.rest().strip_prefix('"').and_then(|inside| inside.split_once('"')) {
        Some((name, _)) => {
            cursor.advance(name.len() + 2);
            name
        }
        None => cursor.take(|letter| !letter.is_whitespace() && !"(){}:;,=\"".contains(letter)),
    }
}

/// Passes one word or mark. A `/*` within a word, as in `lib/*.o`, opens no comment.
fn skip_word(cursor: &mut Cursor<'_>) {
    let before = cursor.offset();
    free_name(cursor);
    if cursor.offset() == before {
        cursor.advance(cursor.rest().chars().next().map_or(0, char::len_utf8));
    }
}

/// Passes the rest of a block whose `{` has been taken, and returns the symbols that it sets.
fn skip_block<'a>(cursor: &mut Cursor<'a>) -> Parsed<Vec<&'a str>> {
    let (start, mut depth, mut set) = (*cursor, 1, Vec::new());
    while depth > 0 {
        let mut ahead = *cursor;
        let name = ahead.take(is_name);
        let sets = |sign: &&str| ahead.rest().starts_with(sign) && !ahead.rest().starts_with("==");
        set.extend(UPDATES.iter().chain(&["="]).any(sets).then_some(name));
        match cursor.rest().bytes().next() {
            Some(b'{') => depth += 1,
            Some(b'}') => depth -= 1,
            Some(_) => {}
            None => {
                *cursor = start;
                return Err("the block that starts here is never closed".to_owned());
            }
        }
        skip_word(cursor);
    }
    Ok(set)
}

impl<'a> LinkerScript<'a> {
    fn statement(&mut self, cursor: &mut Cursor<'a>) -> Parsed<()> {
        skip_line_comments(cursor);
        let word = cursor.take(is_name);
        match word.to_ascii_uppercase().as_str() {
            "MEMORY" if cursor.eat("{") => return self.memory(cursor),
            keyword if cursor.eat("{") => {
                self.draft.notes.leave_out("blocks other than MEMORY", keyword);
                for name in skip_block(cursor)? {
                    self.symbols.insert(name, Err(format!("`{name:.40}` is set in {keyword}")));
                }
            }
            "" => skip_word(cursor),
            "INCLUDE" => {
                let remark = "included files, unless they were named too";
                self.draft.notes.leave_out(remark, free_name(cursor));
            }
            keyword @ ("PROVIDE" | "PROVIDE_HIDDEN" | "HIDDEN") if cursor.eat("(") => {
                let name = cursor.take(is_name);
                cursor.expect("=")?;
                let value = self.assigned(cursor);
                if keyword == "HIDDEN" || !self.symbols.contains_key(name) {
                    self.symbols.insert(name, value);
                }
            }
            _ if !cursor.rest().starts_with("==") && cursor.eat("=") => {
                let value = self.assigned(cursor);
                self.symbols.insert(word, value);
            }
            _ if let Some(update) = UPDATES.into_iter().find(|update| cursor.eat(update)) => {
                let (old, step) = (self.symbol(word, 0), self.assigned(cursor));
                let new = old.and_then(|old| apply(update.trim_end_matches('='), old, step?));
                self.symbols.insert(word, new);
            }
            _ => {}
        }
        Ok(())
    }

    /// The value that is assigned to a symbol. If it cannot be read, that matters only where a
    /// region uses the symbol.
    fn assigned(&mut self, cursor: &mut Cursor<'a>) -> ExpressionValue {
        let value = cursor.expression(self, 0)?;
        let ends = cursor.rest().starts_with([';', ')', ',']) && !cursor.is_in_number();
        if ends { value } else { Err(cursor.expected("`;`")) }
    }

    fn memory(&mut self, cursor: &mut Cursor<'a>) -> Parsed<()> {
        loop {
            skip_line_comments(cursor);
            if cursor.eat("}") {
                return Ok(());
            }
            let start = *cursor;
            match free_name(cursor) {
                "" => return Err(cursor.expected("a region's name, or `}`")),
                "INCLUDE" => {
                    self.draft.notes.leave_out("regions in other files", free_name(cursor))
                }
                name if self.regions.contains_key(name) => {
                    *cursor = start;
                    return Err(format!("the region `{name:.40}` is declared twice"));
                }
                _ if self.regions.len() == MAX_MEMORIES => {
                    return Err(format!("a platform may have {MAX_MEMORIES} memories at most"));
                }
                name => {
                    let region = self.region(cursor)?;
                    self.regions.insert(name, region);
                }
            }
        }
    }

    fn region(&mut self, cursor: &mut Cursor<'a>) -> Parsed<LinkerRegion<'a>> {
        let mut is_writable = false;
        if cursor.eat("(") {
            // Each `!` inverts the sense of the attributes that follow.
            let attributes = cursor.take(|letter| letter.is_alphabetic() || "! ".contains(letter));
            is_writable = attributes.split('!').step_by(2).any(|some| some.contains(['w', 'W']));
            cursor.expect(")")?;
        }
        cursor.expect(":")?;
        let origin = self.field(cursor, ["ORIGIN", "org", "o"])?;
        let length = self.field(cursor, ["LENGTH", "len", "l"])?;
        Ok(LinkerRegion { is_writable, extent: [origin, length] })
    }

    /// Reads `ORIGIN = …` or `LENGTH = …`, under any of its `names`.
    fn field(&mut self, cursor: &mut Cursor<'a>, names: [&str; 3]) -> Parsed<RegionField<'a>> {
        let before = *cursor;
        let word = cursor.take(is_name);
        if !names.iter().any(|name| name.eq_ignore_ascii_case(word)) {
            *cursor = before;
            return Err(cursor.expected(&format!("`{}`", names[0])));
        }
        cursor.expect("=")?;
        let (start, value) = (*cursor, cursor.expression(self, 0)?);
        if cursor.is_in_number() {
            return Err(cursor.expected("a number"));
        }
        cursor.eat(",");
        Ok((value, start))
    }

    /// A region's origin or length, for which the linker takes each symbol's last value.
    fn settle(&mut self, region: usize, field: usize) -> Result<u64, String> {
        let mut cursor = self.regions[region].extent[field].1;
        let value = cursor.expression(self, 0).flatten();
        self.regions[region].extent[field].0 = value.clone();
        unsigned(value)
    }

    fn span(&mut self, region: usize) -> Result<AddressRange, String> {
        match [self.settle(region, 0), self.settle(region, 1)] {
            [_, Ok(0)] => Err("empty".to_owned()),
            [origin, length] => AddressRange::new(Address(origin?), length?)
                .ok_or_else(|| "runs past the last address".to_owned()),
        }
    }

    fn finish(mut self) -> Result<Draft> {
        let mut reason = None;
        for (index, (name, region)) in self.regions.clone().into_iter().enumerate() {
            match self.span(index) {
                Ok(span) => {
                    let memory = DraftMemory::new(name, span);
                    let immune = !region.is_writable && memory.is_named_like_rom();
                    self.draft.add_memory(DraftMemory { immune, ..memory })?;
                }
                Err(why) => {
                    self.draft.notes.leave_out(&why, name);
                    reason.get_or_insert(format!("no region can be used; `{name:.40}`: {why}"));
                }
            }
        }
        if self.draft.memories.is_empty() {
            let none = "this is no XML, and no linker script with a region in a MEMORY block";
            let fix =
                "name the GNU linker script that has the block, after any that set its symbols";
            return refuse(reason.unwrap_or(none.to_owned()), fix);
        }
        self.draft.drop_overlaps();
        Ok(self.draft)
    }
}

impl Dialect for LinkerScript<'_> {
    fn number(&mut self, word: &str) -> ExpressionValue {
        let suffixes = [('h', 16), ('x', 16), ('o', 8), ('b', 2), ('d', 10)];
        let suffixed = suffixes.into_iter().find_map(|(suffix, radix)| {
            let digits = word.strip_suffix([suffix, suffix.to_ascii_uppercase()])?;
            u64::from_str_radix(digits, radix).ok().map(i128::from)
        });
        let word_in_c = word.strip_prefix('$').map_or(word.to_owned(), |hex| format!("0x{hex}"));
        let number = scaled_number(&word_in_c, "km", true).or(suffixed);
        number.ok_or_else(|| format!("`{word:.40}` is no number to the linker"))
    }

    fn symbol(&mut self, name: &str, _: usize) -> ExpressionValue {
        let unknown = || Err(format!("the script does not set `{name:.40}`"));
        self.symbols.get(name).cloned().unwrap_or_else(unknown)
    }

    fn function(&mut self, name: &str, arguments: &[ExpressionValue]) -> ExpressionValue {
        let arguments = arguments.iter().cloned().map(unsigned).collect::<Result<Vec<_>, _>>()?;
        match (name.to_ascii_uppercase().as_str(), &arguments[..]) {
            ("ABSOLUTE", &[value]) => Ok(value.into()),
            ("MAX", &[one, other]) => Ok(one.max(other).into()),
            ("MIN", &[one, other]) => Ok(one.min(other).into()),
            ("ALIGN", &[value, step]) => {
                let aligned = value.checked_next_multiple_of(step);
                aligned.map(i128::from).ok_or_else(|| "ALIGN is out of range".to_owned())
            }
            _ => Err(format!("only the linker knows `{name:.40}(…)`")),
        }
    }

    fn function_of_name(&mut self, function: &str, name: &str) -> Option<ExpressionValue> {
        let field = match function.to_ascii_uppercase().as_str() {
            "DEFINED" if self.symbols.contains_key(name) => return Some(Ok(1)),
            "DEFINED" => {
                self.draft.notes.assume("not set by --defsym or by an object file", name);
                return Some(Ok(0));
            }
            "ORIGIN" => 0,
            "LENGTH" => 1,
            _ => return None,
        };
        let region =
            self.regions.get(name).ok_or_else(|| format!("there is no region `{name:.40}`"));
        Some(region.and_then(|region| region.extent[field].0.clone()))
    }
}
