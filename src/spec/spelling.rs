//! The several spellings of one name.
//!
//! Unicode can write a letter in two ways, so every key and string of a file is brought into its
//! [`normal`] form. A symbol of an ELF file has further spellings, which [`SymbolSpellings`] maps
//! to the name that results show.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use toml::Value;

use super::Named;
use crate::file::text::normal;

/// By its normal form, each string that a file spells otherwise. A path needs its own bytes.
pub(super) type WrittenStrings = FxHashMap<String, String>;

/// Brings the keys and strings of a value into their normal form. `depth` counts the keys above it.
///
/// If two keys of a table turn out to be the same, fails with the keys that lead to them, the
/// innermost first.
pub(super) fn normalise(
    value: &mut Value,
    depth: usize,
    written: &mut WrittenStrings,
) -> Result<(), Vec<String>> {
    match value {
        Value::String(text) if normal(text) != *text => {
            let old = std::mem::replace(text, normal(text).into_owned());
            written.insert(text.clone(), old);
        }
        Value::Array(items) => {
            items.iter_mut().try_for_each(|item| normalise(item, depth + 1, written))?;
        }
        Value::Table(table) => {
            for (key, mut below) in std::mem::take(table) {
                let key = normal(&key).into_owned();
                // Only a C++ model knows what its parameters mean.
                if (depth, &key[..]) != (2, "parameters") {
                    let with_key = |keys: Vec<String>| [keys, vec![key.clone()]].concat();
                    normalise(&mut below, depth + 1, written).map_err(with_key)?;
                }
                if table.insert(key.clone(), below).is_some() {
                    return Err(vec![key]);
                }
            }
        }
        _ => {}
    }
    Ok(())
}

/// Other spellings of the names of one kind of thing. Spaces in them do not count.
#[derive(Clone, Default)]
pub(crate) struct Aliases {
    /// Each stands for the first thing that claims it.
    exact: FxHashMap<String, String>,
    /// Each stands for nothing if several things claim it.
    short: FxHashMap<String, Option<String>>,
}

fn without_spaces(name: &str) -> String {
    name.replace(' ', "")
}

impl Aliases {
    pub(super) fn add(&mut self, alias: &str, name: &str) {
        self.exact.entry(without_spaces(&normal(alias))).or_insert_with(|| name.to_owned());
    }

    /// Adds a spelling that other things may have too, such as a function's without its parameters.
    pub(super) fn add_short(&mut self, alias: &str, name: &str) {
        let entry = self.short.entry(without_spaces(alias));
        entry.or_insert_with(|| Some(name.to_owned())).take_if(|known| known != name);
    }

    /// Has every spelling of a thing stand for its new name.
    pub(super) fn rename(&mut self, old: &str, new: &str) {
        self.add(old, old);
        let names = self.exact.values_mut().chain(self.short.values_mut().flatten());
        names.filter(|name| *name == old).for_each(|name| new.clone_into(name));
    }

    /// The name that a spelling stands for. An unknown one stands for its own normal form.
    pub(crate) fn resolve<'a>(&'a self, spelling: &'a str) -> Cow<'a, str> {
        let spelling = normal(spelling);
        let key = without_spaces(&spelling);
        let name = self.exact.get(&key).or_else(|| self.short.get(&key)?.as_ref());
        name.map_or(spelling, Cow::from)
    }

    /// The position of the thing that has this name, or else this alias.
    pub(crate) fn find<T>(&self, spelling: &str, among: &Named<T>) -> Option<usize> {
        among
            .get_index_of(&*normal(spelling))
            .or_else(|| among.get_index_of(&*self.resolve(spelling)))
    }
}

/// The spellings of the objects and tasks that come from an ELF file's symbols.
#[derive(Clone, Default)]
pub(crate) struct SymbolSpellings {
    pub(crate) objects: Aliases,
    pub(crate) tasks: Aliases,
    /// By an object's name, its name with the symbol still mangled, if that differs.
    pub(super) mangled: FxHashMap<String, String>,
}
