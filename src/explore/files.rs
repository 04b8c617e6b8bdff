//! Writes a design or a placement into copies of the user's own files, whose comments and other
//! keys stay as they are.

use std::path::Path;

use indexmap::IndexMap;
use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::result::{Design, ParetoFront};
use super::spans::addresses;
use crate::derating::zones::{self, MemoryPart};
use crate::error::{Error, Result};
use crate::file::text::normal;
use crate::file::toml::written_key;
use crate::spec::platform::{Memory, MemoryRole, WritePolicy};
use crate::spec::workload::ObjectRole;
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::AddressRange;

/// Consecutive bytes under one scheme.
type SchemeRegion<'a> = (AddressRange, &'a str);

fn open(document: &TomlFile) -> Result<DocumentMut> {
    document.text().parse().map_err(|error| Error::new(format!("cannot edit the file: {error}")))
}

/// The table under `key`, in a file that has been checked.
fn table<'a>(parent: &'a mut dyn TableLike, key: &str) -> &'a mut dyn TableLike {
    let table = written_key(parent, key)
        .and_then(|key| parent.get_mut(&key))
        .and_then(Item::as_table_like_mut);
    table.expect("a checked file has a table for each thing that it declares")
}

/// The tables under a top-level `key`, each with its name. The file need not have any.
fn tables<'a>(
    file: &'a mut DocumentMut,
    key: &str,
) -> impl Iterator<Item = (String, &'a mut dyn TableLike)> {
    let all = file.as_table_mut().get_mut(key).and_then(Item::as_table_like_mut).into_iter();
    let all = all.flat_map(|all| all.iter_mut());
    all.filter_map(|(name, one)| Some((normal(name.get()).into_owned(), one.as_table_like_mut()?)))
}

/// Keeps the comment beside a value that is replaced.
fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, Item::Value(value))),
    }
}

/// TOML's integers end at 2^63, so a larger one is text.
fn hexadecimal(number: u64) -> Value {
    let text = format!("{number:#x}");
    text.parse().unwrap_or_else(|_| text.into())
}

fn set_span(table: &mut dyn TableLike, span: AddressRange) {
    set(table, "base", hexadecimal(span.base().0));
    set(table, "size", i64::try_from(span.size()).map_or(hexadecimal(span.size()), Value::from));
}

pub(crate) fn platform(given: &Platform, found: &ParetoFront, design: &Design) -> Result<String> {
    let mut regions = IndexMap::<&str, Vec<SchemeRegion<'_>>>::new();
    for (piece, &scheme) in found.candidates.iter().zip(&design.schemes) {
        let (all, scheme) = (regions.entry(&piece.memory).or_default(), &*found.schemes[scheme]);
        match all.last_mut().filter(|last| last.1 == scheme) {
            Some((span, _)) => *span = AddressRange::between(span.base(), piece.span().end()),
            None => all.push((piece.span(), scheme)),
        }
    }
    let mut file = open(&given.document)?;
    for (name, regions) in regions {
        let memory = &given.memories[name];
        let entry = table_of(&mut file, given, memory, name);
        design
            .score
            .interleave
            .get(name)
            .inspect(|&&it| set(entry, "interleave", i64::from(it).into()));
        protect(entry, memory, &regions);
    }
    Ok(file.to_string())
}

/// The table that has the keys of a memory, of a bank, or of a cache's array.
pub(crate) fn table_of<'a>(
    file: &'a mut DocumentMut,
    platform: &Platform,
    memory: &Memory,
    name: &str,
) -> &'a mut dyn TableLike {
    let Some((name, spec)) = memory.role.cache().and_then(|it| platform.caches.get_index(it))
    else {
        let memories = table(file.as_table_mut(), "memories");
        return match &memory.bank {
            Some(bank) => {
                table(table(table(memories, &bank.of), "banks"), &name[bank.of.len() + 1..])
            }
            None => table(memories, name),
        };
    };
    let cache = table(table(file.as_table_mut(), "caches"), name);
    if !cache.contains_key("tags") {
        cache.insert("tags", Item::Value(InlineTable::new().into()));
    }
    // The tags would otherwise follow a change to the data.
    let (tags, own) = (table(cache, "tags"), &platform.memories[spec.tags]);
    tags.entry("protection").or_insert(toml_edit::value(&own.protection.scheme.name));
    if !platform.memories[spec.data].limits.interleave_costs.is_empty() {
        tags.entry("interleave").or_insert(toml_edit::value(i64::from(own.strikes.interleave)));
    }
    tags.fmt();
    match memory.role {
        MemoryRole::CacheTags { .. } => table(cache, "tags"),
        _ => cache,
    }
}

/// A platform's file with these write policies, by cache.
pub(crate) fn with_policies(
    given: &Platform,
    write: &IndexMap<String, WritePolicy>,
) -> Result<String> {
    let mut file = open(&given.document)?;
    for (name, policy) in write {
        set(table(table(file.as_table_mut(), "caches"), name), "write", policy.name().into());
    }
    Ok(file.to_string())
}

/// The parts of the regions that lie in `span`.
fn within<'a>(regions: &[SchemeRegion<'a>], span: AddressRange) -> Vec<SchemeRegion<'a>> {
    let rest = &regions[regions.partition_point(|(one, _)| one.end() <= span.base())..];
    let parts = rest.iter().map(|&(one, scheme)| {
        (AddressRange::between(one.base().max(span.base()), one.end().min(span.end())), scheme)
    });
    parts.take_while(|(part, _)| part.size() > 0).collect()
}

/// The memory takes the scheme of its largest region, and ranges carry the others.
fn protect(entry: &mut dyn TableLike, memory: &Memory, regions: &[SchemeRegion<'_>]) {
    let usual = regions.iter().max_by_key(|(span, _)| span.size()).map_or("none", |one| one.1);
    set(entry, "protection", usual.into());
    if memory.role != MemoryRole::Addressed || memory.bank.is_some() {
        return;
    }
    let parts = zones::parts(memory);
    let inside = |part: &MemoryPart<'_>| within(regions, addresses(memory, &part.offsets));
    let mut between = Vec::from_iter(parts.iter().filter(|it| it.range.is_none()).flat_map(inside));
    between.retain(|&(_, scheme)| scheme != usual);
    if memory.ranges.is_empty() && between.is_empty() {
        return;
    }
    if !entry.contains_key("ranges") {
        entry.insert("ranges", Item::Table(Table::new()));
    }
    let ranges = table(entry, "ranges");
    let declared = parts.iter().filter_map(|part| Some((part.range?, inside(part))));
    declared.for_each(|(name, regions)| split(ranges, name, &regions));
    between.into_iter().for_each(|region| add(ranges, "protected", region, Vec::new()));
}

/// A range keeps its first part, and each other part becomes a range with the same rate.
fn split(ranges: &mut dyn TableLike, name: &str, parts: &[SchemeRegion<'_>]) {
    let (own, (span, scheme)) = (table(ranges, name), parts[0]);
    set(own, "protection", scheme.into());
    if parts.len() > 1 {
        set_span(own, span);
    }
    let rate = ["ser", "ser_source"].map(|key| Some((key, own.get(key)?.as_value()?.clone())));
    for &part in &parts[1..] {
        add(ranges, name, part, rate.iter().flatten().cloned().collect());
    }
}

fn add(ranges: &mut dyn TableLike, stem: &str, region: SchemeRegion<'_>, keys: Vec<(&str, Value)>) {
    let (span, scheme) = region;
    let mut range = InlineTable::new();
    set_span(&mut range, span);
    range.extend(keys);
    range.insert("protection", scheme.into());
    range.fmt();
    let mut name = format!("{}_{:x}", &stem[..stem.floor_char_boundary(160)], span.base().0);
    while written_key(ranges, &name).is_some() {
        name.push('_');
    }
    ranges.insert(&name, Item::Value(range.into()));
}

/// The workload's file with each declared object's address and without credit for the mechanisms
/// that are withdrawn, for a file that is to stand at `path`. The variables of firmware are
/// not in that file, and only a linker can move them.
pub(crate) fn workload(workload: &Workload, path: &Path) -> Result<String> {
    let mut variables = workload.objects.values().filter(|one| one.role == ObjectRole::Variable);
    if let Some(elf) = &workload.image
        && variables.any(|variable| {
            elf.symbols.iter().all(|it| workload.map.first_home(it.span) != variable.span)
        })
    {
        let error = Error::new("a workload file cannot move the variables of firmware");
        return Err(error.fix("write a linker script instead").option("linker_out"));
    }
    let mut file = open(&workload.document)?;
    let withdrawn = tables(&mut file, "mechanisms")
        .filter(|(name, _)| workload.mechanisms.get(name).is_some_and(|it| it.is_withdrawn));
    withdrawn.for_each(|(_, entry)| set(entry, "credited", false.into()));
    let chooses_checks = workload.mechanisms.values().any(|it| it.is_optional || it.is_withdrawn);
    if !chooses_checks && tables(&mut file, "objects").next().is_none() {
        let error = Error::new("the workload declares no objects, so it has no addresses to write");
        return Err(error.fix("leave that output out").option("workload_out"));
    }
    for (name, entry) in tables(&mut file, "objects") {
        set(entry, "base", hexadecimal(workload.objects[&name].span.base().0));
        entry.remove("memory");
        entry.remove("range");
        entry.fmt();
    }
    anchor(&mut file, workload.document.path(), path);
    Ok(file.to_string())
}

/// A platform's file, for one that is to stand at `path`.
pub(crate) fn moved(platform: &Platform, path: &Path) -> Result<String> {
    let mut file = open(&platform.document)?;
    anchor(&mut file, platform.document.path(), path);
    Ok(file.to_string())
}

/// The paths in a file count from its folder, so one that goes to another needs them in full.
fn anchor(file: &mut DocumentMut, from: &Path, to: &Path) {
    let folder = |path: &Path| Some(std::path::absolute(path).ok()?.parent()?.to_owned());
    let Some(from) = folder(from).filter(|from| Some(from) != folder(to).as_ref()) else { return };
    let spell_out = |value: &mut Value| {
        if let Some(path) = value.as_str().filter(|path| *path != "-") {
            *value = from.join(path).to_string_lossy().as_ref().into();
        }
    };
    for (_, mode) in tables(file, "modes") {
        mode.get_mut("trace").and_then(Item::as_value_mut).into_iter().for_each(spell_out);
        let Some(firmware) = mode.get_mut("firmware") else { continue };
        let firmware = firmware.as_table_like_mut().into_iter().flat_map(|all| all.iter_mut());
        for (_, paths) in firmware.filter(|(key, _)| matches!(key.get(), "elf" | "inputs")) {
            match paths.as_table_like_mut() {
                Some(all) => {
                    all.iter_mut().filter_map(|(_, one)| one.as_value_mut()).for_each(spell_out)
                }
                None => paths.as_value_mut().into_iter().for_each(spell_out),
            }
        }
    }
    let libraries = tables(file, "libraries");
    libraries.filter_map(|(_, one)| one.get_mut("path")?.as_value_mut()).for_each(spell_out);
    let included = file.get_mut("include").and_then(Item::as_array_mut).into_iter();
    included.flat_map(|names| names.iter_mut()).for_each(spell_out);
}
