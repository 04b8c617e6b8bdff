//! Changes a platform's protection from code, by editing its text and checking that again.

use toml_edit::{DocumentMut, Item};

use super::{Study, find};
use crate::error::{Error, Result};
use crate::explore::files;
use crate::file::toml::written_key;
use crate::source::check_platform;
use crate::spec::TomlFile;

fn below<'a>(table: Option<&'a mut Item>, name: &str) -> Option<&'a mut Item> {
    let table = table?.as_table_like_mut()?;
    table.get_mut(&written_key(table, name)?)
}

impl Study {
    /// A copy of this study in which a memory has another `scheme`, such as `"secded"` or one that
    /// the platform declares. A range of the memory that names its own protection keeps it; give
    /// `place` as `"memory.range"` to change that.
    pub fn with_protection(&self, place: &str, scheme: &str) -> Result<Self> {
        let platform = &self.system.platform;
        self.check_has_platform()?;
        let range = place.split_once('.').filter(|_| !platform.memories.contains_key(place));
        let name = range.map_or(place, |(memory, _)| memory);
        let memory = &platform.memories[find(&platform.memories, "memory", name)?];
        let mut file: DocumentMut = platform.document.text().parse().expect("it has been checked");
        if memory.role.cache().is_some() || memory.bank.is_some() {
            files::table_of(&mut file, platform, memory, name)
                .insert("protection", toml_edit::value(scheme));
            return self.with_platform_text(&file.to_string());
        }
        let mut table = below(below(Some(file.as_item_mut()), "memories"), name);
        table = table.filter(|it| it.is_table_like());
        if let Some((_, range)) = range {
            find(&memory.ranges, "range", range)?;
            table = below(below(table, "ranges"), range);
        }
        let table = table.ok_or_else(|| {
            Error::new(format!("`{name}` is a core's registers, which take no code here"))
        })?;
        table["protection"] = toml_edit::value(scheme);
        self.with_platform_text(&file.to_string())
    }

    /// A copy of this study whose platform has this text, and whose objects stay where they are.
    pub(super) fn with_platform_text(&self, text: &str) -> Result<Self> {
        let file = TomlFile::new(self.system.platform.document.path(), text)?;
        self.with(check_platform(&file)?, self.system.workload.clone())
    }

    pub(super) fn check_has_platform(&self) -> Result<()> {
        let error = Error::new("protection needs a platform, for its memories' sizes and words");
        if self.system.platform.assumed { Err(error.fix("name a platform file")) } else { Ok(()) }
    }
}
