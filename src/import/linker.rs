//! The memories of linker scripts.
//!
//! ```text
//! stack = DEFINED(stack) ? stack : 2K;
//! MEMORY { RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 64K - stack }
//! ```
//!
//! [`script`] reads GNU scripts and the files that they include, and [`values`] works out their
//! regions as `ld` does. This file makes memories of those. [`tasking`] reads TASKING's own
//! language.

mod script;
mod tasking;
mod values;

use self::script::{LinkerScript, Mirror};
use self::values::ScriptValues;
use super::draft::{Draft, DraftMemory};
use super::expression::{Cursor, Syntax};
use super::source::ImportedFile;
use crate::error::{Error, Result, refuse};
use crate::units::{Address, AddressRange};

pub(super) fn read(sources: &[ImportedFile]) -> Result<Draft> {
    let mut draft = Draft::default();
    let (tasking, gnu): (Vec<_>, Vec<_>) = sources.iter().partition(|it| tasking::recognises(it));
    tasking.into_iter().try_for_each(|source| tasking::read(source, &mut draft))?;
    let script = LinkerScript::read(&gnu, &mut draft.notes)?;
    let unusable = add_regions(&script, &mut draft).map_err(|it| it.in_file(&sources[0].name))?;
    if draft.memories.is_empty() {
        let none = "this is no XML, and no linker script with a region in a MEMORY block";
        let cause = unusable.map_or(none.to_owned(), |why| format!("no region can be used; {why}"));
        let fix = "name the GNU linker script that has the block, after any that set its symbols";
        return refuse(cause, fix).map_err(|error| error.in_file(&sources[0].name));
    }
    draft.drop_overlaps();
    Ok(draft)
}

/// Refuses a file that is no text, or that needs the C preprocessor. The linker would take the
/// directives for comments, and read both arms of an `#if`.
fn check_text(source: &ImportedFile) -> Result<()> {
    const DIRECTIVES: [&str; 9] =
        ["if", "ifdef", "ifndef", "elif", "else", "endif", "define", "undef", "include"];
    const SHOWS_DIRECTIVES: Syntax = Syntax { line_comments: &["//"], ..script::SYNTAX };
    let is_control = |letter: char| letter < ' ' && !letter.is_whitespace() && letter != '\x1a';
    if let Some(offset) = source.text.find(is_control) {
        let line = source.text[..offset].matches('\n').count() + 1;
        return Err(Error::new(format!(
            "this is no plain text: line {line} has a control character"
        ))
        .in_file(&source.name)
        .fix("name a linker script, an IP-XACT component or an Amalthea model"));
    }
    let mut cursor = Cursor::new(&source.text, &SHOWS_DIRECTIVES);
    while !cursor.rest().is_empty() {
        let Some(comment) = cursor.rest().strip_prefix('#') else {
            cursor.skip_word();
            continue;
        };
        let word = comment.split(|letter: char| !letter.is_alphabetic()).next().unwrap_or_default();
        let before = source.text[..cursor.offset()].trim_end_matches([' ', '\t']);
        if DIRECTIVES.contains(&word) && (before.is_empty() || before.ends_with('\n')) {
            let error = Error::new("this script needs the C preprocessor")
                .fix("name the script that your build makes of it, or the output of `cpp -P`");
            return Err(source.blame(cursor.offset(), error));
        }
        cursor.take(|letter| letter != '\n');
    }
    Ok(())
}

/// A memory's addresses, or the reason why it has none.
fn span(origin: Result<u64, String>, length: Result<u64, String>) -> Result<AddressRange, String> {
    match (origin, length) {
        (_, Ok(0)) => Err("empty".to_owned()),
        (origin, length) => AddressRange::new(Address(origin?), length?)
            .ok_or_else(|| "runs past the last address".to_owned()),
    }
}

/// Adds a memory for each region that is storage of its own. Returns why the first region that has
/// no addresses has none.
fn add_regions(script: &LinkerScript, draft: &mut Draft) -> Result<Option<String>> {
    let mut values = ScriptValues::of(script);
    let mut spans = Vec::from_iter(
        values.regions().iter().cloned().map(|[origin, length]| span(origin, length)),
    );
    let mut aliases = vec![Vec::new(); spans.len()];
    for mirror in &script.mirrors {
        for (region, base) in mapped(mirror, &spans, &mut values) {
            aliases[region].push(base);
        }
        for (region, original) in mirrored(mirror, script, &spans, &mut values) {
            if let (Mirror::Regions { .. }, Ok(copy)) = (mirror, &spans[region]) {
                let further = std::mem::take(&mut aliases[region]);
                aliases[original].extend(further.into_iter().chain([copy.base()]));
            }
            spans[region] = Err(format!("a mirror of `{:.40}`", script.region_name(original)));
        }
    }
    values.note_assumptions(&mut draft.notes);
    let mut unusable = None;
    for (((name, region), span), aliases) in script.regions.iter().zip(spans).zip(aliases) {
        match span {
            Ok(span) => {
                let memory = DraftMemory { aliases, ..DraftMemory::new(name, span) };
                let memory = memory.with_kind(region.is_writable, &mut draft.notes);
                draft.add_memory(memory)?;
            }
            Err(why) => {
                draft.notes.leave_out(&why, name);
                unusable.get_or_insert(format!("`{name:.40}`: {why}"));
            }
        }
    }
    Ok(unusable)
}

/// Each region that a `REGION_MAP` shows at other addresses, with the base that it has there.
fn mapped<'a>(
    mirror: &'a Mirror,
    spans: &[Result<AddressRange, String>],
    values: &mut ScriptValues<'a>,
) -> Vec<(usize, Address)> {
    let Mirror::Addresses { local, length, global } = mirror else { return Vec::new() };
    let [seen, shown] =
        [local, global].map(|base| span(values.evaluate(base), values.evaluate(length)));
    let (Ok(seen), Ok(shown)) = (seen, shown) else { return Vec::new() };
    let regions = spans.iter().enumerate().filter_map(|(region, whole)| {
        let whole = whole.as_ref().ok().filter(|it| it.overlaps(shown) && !it.overlaps(seen))?;
        let shift = i128::from(seen.base().0) - i128::from(shown.base().0);
        Some((region, Address((i128::from(whole.base().0) + shift).try_into().ok()?)))
    });
    regions.collect()
}

/// Each region that only shows the bytes of another once more, with that other. A region stays
/// unless the other holds all of it, so that no byte is lost.
fn mirrored<'a>(
    mirror: &'a Mirror,
    script: &LinkerScript,
    spans: &[Result<AddressRange, String>],
    values: &mut ScriptValues<'a>,
) -> Vec<(usize, usize)> {
    let known =
        || spans.iter().enumerate().filter_map(|(at, span)| Some((at, *span.as_ref().ok()?)));
    let find = |name: &String| known().find(|&(at, _)| Some(at) == script.region_index(name));
    let (seen, original) = match mirror {
        Mirror::Regions { original, copy } => {
            let Some(((original, whole), (copy, part))) = find(original).zip(find(copy)) else {
                return Vec::new();
            };
            let pair =
                if part.size() <= whole.size() { (copy, original) } else { (original, copy) };
            return Vec::from_iter((original != copy).then_some(pair));
        }
        Mirror::Addresses { local, length, global } => {
            (span(values.evaluate(local), values.evaluate(length)), values.evaluate(global))
        }
    };
    let (Ok(seen), Ok(original)) = (seen, original) else { return Vec::new() };
    let copies = known().filter_map(|(copy, part)| {
        let base = original.checked_add(seen.offset_of(part.base(), part.size())?)?;
        let bytes = AddressRange::new(Address(base), part.size())?;
        let holds =
            |&(_, whole): &(usize, AddressRange)| whole.covers(bytes) && !whole.overlaps(seen);
        Some((copy, known().find(holds)?.0))
    });
    copies.collect()
}
