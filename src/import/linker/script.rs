//! Reads GNU linker scripts, as far as their regions depend on them: MEMORY blocks, assignments
//! wherever they stand, INCLUDE, SEARCH_DIR and REGION_ALIAS. Everything else is passed over.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::check_text;
use crate::error::{Error, Result};
use crate::import::draft::MAX_MEMORIES;
use crate::import::expression::{Cursor, Expression, Parsed, Syntax, is_name, run_length};
use crate::import::notes::Notes;
use crate::import::one_too_many;
use crate::import::source::ImportedFile;

pub(super) const SYNTAX: Syntax = Syntax {
    operators: &["||", "&&", "|", "^", "&", "== !=", "< > <= >=", "<< >>", "+ -", "* / %"],
    prefixes: &["-", "+", "~", "!"],
    line_comments: &["#", "//"],
    number_length: |text| {
        let is_number = text.starts_with(|first: char| first.is_numeric() || first == '$');
        if is_number { run_length(text, is_name) } else { 0 }
    },
    functions_of_names: &["DEFINED", "ORIGIN", "LENGTH", "ADDR", "LOADADDR", "SIZEOF", "ALIGNOF"],
    has_vectors: false,
};

/// As deep as `ld` lets files include each other.
const MAX_NESTING: usize = 10;
const MAX_INCLUDES: usize = 1024;
const MAX_ASSIGNMENTS: usize = 100_000;
/// The operators that may stand before the `=` of an assignment.
const UPDATES: [&str; 9] = ["+", "-", "*", "/", "<<", ">>", "&", "|", "^"];

#[derive(Default)]
pub(super) struct LinkerScript {
    /// In the order in which they stand.
    pub(super) assignments: Vec<Assignment>,
    pub(super) regions: IndexMap<String, LinkerRegion>,
    /// The region behind each REGION_ALIAS.
    aliases: FxHashMap<String, usize>,
    pub(super) mirrors: Vec<Mirror>,
}

pub(super) struct Assignment {
    pub(super) symbol: String,
    /// Its value, or the reason why only the linker can know that.
    pub(super) value: Parsed<Expression>,
    /// It stands in a PROVIDE, and so holds only if the symbol is wanted and has no value yet.
    pub(super) is_provided: bool,
}

pub(super) struct LinkerRegion {
    /// Absent if it has no attributes.
    pub(super) is_writable: Option<bool>,
    /// Its origin and its length.
    pub(super) extent: [Expression; 2],
}

/// Two address ranges for the same storage, as the linkers for TriCore declare them.
pub(super) enum Mirror {
    /// `REGION_MIRROR("original", "copy")`, such as a cached and an uncached view.
    Regions { original: String, copy: String },
    /// `REGION_MAP(core, local, length, global)`: a core's own view of its scratch-pad memory.
    Addresses { local: Expression, length: Expression, global: Expression },
}

impl LinkerScript {
    /// Reads the scripts in order, except that one which another includes is read at that place.
    pub(super) fn read(named: &[&ImportedFile], notes: &mut Notes) -> Result<Self> {
        let included = FxHashSet::from_iter(named.iter().flat_map(|source| included_names(source)));
        let mut reader = ScriptReader {
            script: Self::default(),
            named,
            notes,
            folders: Vec::new(),
            includes: 0,
        };
        let is_own = |source: &&&ImportedFile| {
            let others = named.len() > 1 && !included_names(source).any(|it| is_named(source, it));
            !(others && included.iter().any(|name| is_named(source, name)))
        };
        for source in named.iter().filter(is_own) {
            reader.file(source, Place::Top, 0)?;
        }
        Ok(reader.script)
    }

    /// The position of the region with this name or alias.
    pub(super) fn region_index(&self, name: &str) -> Option<usize> {
        self.regions.get_index_of(name).or_else(|| self.aliases.get(name).copied())
    }

    pub(super) fn region_name(&self, region: usize) -> &str {
        self.regions.get_index(region).map_or("", |(name, _)| name)
    }
}

/// The word after each INCLUDE.
fn included_names(source: &ImportedFile) -> impl Iterator<Item = &str> {
    let mut cursor = Cursor::new(&source.text, &SYNTAX);
    std::iter::from_fn(move || {
        while !cursor.rest().is_empty() {
            if eat_keyword(&mut cursor, "INCLUDE") {
                return Some(cursor.free_name());
            }
            cursor.skip_word();
        }
        None
    })
}

/// Whether a file on the command line is the one that an INCLUDE asks for.
fn is_named(source: &ImportedFile, included: &str) -> bool {
    let (path, included) = (Path::new(&source.name), Path::new(included));
    path.ends_with(included) || (path.file_name() == included.file_name() && !included.exists())
}

/// Takes a word if it is this one, in any letter case.
fn eat_keyword(cursor: &mut Cursor<'_>, keyword: &str) -> bool {
    let mut ahead = *cursor;
    let found = ahead.take(is_name).eq_ignore_ascii_case(keyword);
    *cursor = if found { ahead } else { *cursor };
    found
}

/// Takes a keyword and the `bracket` after it, if both are there.
fn eat_opening(cursor: &mut Cursor<'_>, keyword: &str, bracket: &str) -> bool {
    let mut ahead = *cursor;
    let found = eat_keyword(&mut ahead, keyword) && ahead.eat(bracket);
    *cursor = if found { ahead } else { *cursor };
    found
}

/// Where in a script some text stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Top,
    Memory,
    /// In SECTIONS or another block, within this many braces.
    Block(usize),
}

struct ScriptReader<'a> {
    script: LinkerScript,
    /// The files on the command line.
    named: &'a [&'a ImportedFile],
    notes: &'a mut Notes,
    /// Those of SEARCH_DIR.
    folders: Vec<PathBuf>,
    includes: usize,
}

impl ScriptReader<'_> {
    /// Reads a file that starts at `place`, and that `nesting` files include in turn.
    fn file(&mut self, source: &ImportedFile, mut place: Place, nesting: usize) -> Result<()> {
        check_text(source)?;
        let (mut cursor, outer) = (Cursor::new(&source.text, &SYNTAX), place);
        let blame = |cursor: Cursor<'_>, cause| {
            let fix = "write a region as in `RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 64K`";
            source.blame(cursor.offset(), Error::new(cause).fix(fix))
        };
        let mut opened = cursor;
        while !cursor.rest().is_empty() {
            opened = if place == outer { cursor } else { opened };
            let (start, mut ahead) = (cursor.offset(), cursor);
            if eat_keyword(&mut ahead, "INCLUDE")
                && let name = ahead.free_name()
                && !name.is_empty()
            {
                cursor = ahead;
                self.include(name, source, place, nesting).map_err(|it| source.blame(start, it))?;
            } else {
                place = self.statement(&mut cursor, place).map_err(|cause| blame(cursor, cause))?;
            }
        }
        match place {
            _ if place == outer => Ok(()),
            Place::Memory => Err(blame(cursor, cursor.expected("a region's name, or `}`"))),
            _ => Err(blame(opened, "the block that starts here is never closed".to_owned())),
        }
    }

    /// Looks for a file among those on the command line, then where `ld` does, and last beside the
    /// file that includes it.
    fn include(
        &mut self,
        name: &str,
        from: &ImportedFile,
        place: Place,
        nesting: usize,
    ) -> Result<()> {
        self.includes += 1;
        if nesting == MAX_NESTING || self.includes > MAX_INCLUDES {
            let cause = format!(
                "scripts may include {MAX_INCLUDES} files, {MAX_NESTING} deep, and this is file \
                 {}, {} deep",
                self.includes,
                nesting + 1
            );
            return Err(Error::new(cause).fix("check that no file includes itself"));
        }
        let mut others = self.named.iter().filter(|other| other.name != from.name);
        if let Some(source) = others.find(|other| is_named(other, name)) {
            return self.file(source, place, nesting + 1);
        }
        let beside = Path::new(&from.name).parent().unwrap_or(Path::new(""));
        let folders = [Path::new("")].into_iter().chain(self.folders.iter().map(PathBuf::as_path));
        let found = folders.chain([beside]).map(|it| it.join(name)).find(|path| path.is_file());
        match found {
            Some(path) => {
                self.notes
                    .assume("the files that your build includes", &path.display().to_string());
                self.file(&ImportedFile::read(&path)?, place, nesting + 1)
            }
            None if place == Place::Memory => {
                let cause = format!("`{name:.200}` has regions, and cannot be found");
                Err(Error::new(cause).fix("name it on the command line too"))
            }
            None => {
                self.notes.leave_out("included files that cannot be found; name them too", name);
                Ok(())
            }
        }
    }

    /// Reads or passes the next thing, and returns the place after it.
    fn statement(&mut self, cursor: &mut Cursor<'_>, place: Place) -> Parsed<Place> {
        match place {
            Place::Memory | Place::Block(1) if cursor.eat("}") => return Ok(Place::Top),
            Place::Memory => return self.region(cursor).map(|()| place),
            Place::Block(depth) if cursor.eat("}") => return Ok(Place::Block(depth - 1)),
            Place::Block(depth) if cursor.eat("{") => return Ok(Place::Block(depth + 1)),
            Place::Top if eat_opening(cursor, "MEMORY", "{") => return Ok(Place::Memory),
            Place::Top if self.command(cursor)? => return Ok(place),
            Place::Top => {
                let mut ahead = *cursor;
                if let keyword = ahead.take(is_name)
                    && ahead.eat("{")
                {
                    self.notes.leave_out("blocks other than MEMORY", &keyword.to_ascii_uppercase());
                    *cursor = ahead;
                    return Ok(Place::Block(1));
                }
            }
            Place::Block(_) => {}
        }
        match assignment(cursor, place) {
            Some(_) if self.script.assignments.len() == MAX_ASSIGNMENTS => {
                return Err(too_many(MAX_ASSIGNMENTS, "assignments"));
            }
            Some(assignment) => self.script.assignments.push(assignment),
            None => cursor.skip_word(),
        }
        Ok(place)
    }

    /// Reads a command about folders or regions, if one comes next.
    fn command(&mut self, cursor: &mut Cursor<'_>) -> Parsed<bool> {
        let pair = |cursor: &mut Cursor<'_>| {
            let first = cursor.free_name().to_owned();
            cursor.expect(",").map(|()| (first, cursor.free_name().to_owned()))
        };
        if eat_opening(cursor, "SEARCH_DIR", "(") {
            cursor.eat("=");
            self.folders.push(cursor.free_name().into());
        } else if eat_opening(cursor, "REGION_ALIAS", "(") {
            let (alias, region) = pair(cursor)?;
            let region = self.script.region_index(&region);
            self.script.aliases.extend(region.map(|region| (alias, region)));
        } else if eat_opening(cursor, "REGION_MIRROR", "(") {
            let (original, copy) = pair(cursor)?;
            self.script.mirrors.push(Mirror::Regions { original, copy });
        } else if eat_opening(cursor, "REGION_MAP", "(") {
            cursor.free_name();
            let mut next = || cursor.expect(",").and_then(|()| cursor.expression());
            let (local, length, global) = (next()?, next()?, next()?);
            self.script.mirrors.push(Mirror::Addresses { local, length, global });
        } else {
            return Ok(false);
        }
        if self.script.mirrors.len().max(self.folders.len()) > MAX_MEMORIES {
            return Err(too_many(MAX_MEMORIES, "such commands"));
        }
        cursor.expect(")").map(|()| true)
    }

    fn region(&mut self, cursor: &mut Cursor<'_>) -> Parsed<()> {
        let (start, regions) = (*cursor, &mut self.script.regions);
        let name = cursor.free_name();
        if name.is_empty() {
            return Err(cursor.expected("a region's name, or `}`"));
        } else if regions.contains_key(name) {
            *cursor = start;
            return Err(format!("the region `{name:.40}` is declared twice"));
        } else if regions.len() == MAX_MEMORIES {
            return Err(too_many(MAX_MEMORIES, "memories"));
        }
        let mut is_writable = None;
        if cursor.eat("(") {
            // Each `!` inverts the sense of the attributes that follow.
            let attributes =
                cursor.take(|it| it.is_alphabetic() || it.is_whitespace() || it == '!');
            is_writable = Some(attributes.split('!').step_by(2).any(|it| it.contains(['w', 'W'])));
            cursor.expect(")")?;
        }
        cursor.expect(":")?;
        let extent =
            [field(cursor, ["ORIGIN", "org", "o"])?, field(cursor, ["LENGTH", "len", "l"])?];
        regions.insert(name.to_owned(), LinkerRegion { is_writable, extent });
        Ok(())
    }
}

/// Reads `ORIGIN = …` or `LENGTH = …`, under any of its `names`.
fn field(cursor: &mut Cursor<'_>, names: [&str; 3]) -> Parsed<Expression> {
    if !names.iter().any(|name| eat_keyword(cursor, name)) {
        return Err(cursor.expected(&format!("`{}`", names[0])));
    }
    cursor.expect("=")?;
    let value = cursor.expression()?;
    if cursor.is_in_number() {
        return Err(cursor.expected("a number"));
    }
    cursor.eat(",");
    Ok(value)
}

/// Takes an assignment, if one comes next. If its value cannot be read, that matters only where a
/// region uses the symbol.
fn assignment(cursor: &mut Cursor<'_>, place: Place) -> Option<Assignment> {
    let mut ahead = *cursor;
    let is_provided =
        ["PROVIDE", "PROVIDE_HIDDEN"].iter().any(|it| eat_opening(&mut ahead, it, "("));
    let symbol = ahead.quoted().unwrap_or_else(|| ahead.take(is_name)).to_owned();
    let update = UPDATES.into_iter().find(|operator| ahead.eat(&format!("{operator}=")));
    if symbol.is_empty()
        || (update.is_none() && (ahead.rest().starts_with("==") || !ahead.eat("=")))
    {
        return None;
    }
    *cursor = ahead;
    let value = ahead.expression().and_then(|value| {
        if !ahead.rest().starts_with([';', ')', ',']) || ahead.is_in_number() {
            return Err(ahead.expected("`;`"));
        }
        *cursor = ahead;
        if matches!(place, Place::Block(2..)) {
            return Err(format!("`{symbol:.40}` is set within an output section"));
        }
        let old = Expression::Name(symbol.clone());
        Ok(match update {
            Some(operator) => Expression::Binary(operator, Box::new([old, value])),
            None => value,
        })
    });
    Some(Assignment { symbol, value, is_provided })
}

fn too_many(limit: usize, things: &str) -> String {
    format!("{}; leave some out", one_too_many("a script", limit, things))
}
