//! A file to import, as text.

use std::path::Path;

use crate::error::{Error, Result};
use crate::file::{self, text};

const MAX_BYTES: u64 = 64 << 20;

#[derive(Clone)]
pub(super) struct ImportedFile {
    pub(super) name: String,
    /// With every line ending in `\n`.
    pub(super) text: String,
}

impl ImportedFile {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let fix = "name a file to import; the folder to write is an option of its own";
        let Some(bytes) = file::read(path, MAX_BYTES).map_err(|it| it.fix(fix).option("out"))?
        else {
            let error = file::too_large(path, "a file to import", MAX_BYTES);
            return Err(error.fix("split the model into several files, and name them all"));
        };
        let text = text::normal(&text::decode(&bytes)).replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { name, text })
    }

    pub(super) fn is_xml(&self) -> bool {
        self.text.trim_start().starts_with('<')
    }

    /// Places an error at the word that starts `offset` bytes into the text.
    pub(super) fn blame(&self, offset: usize, error: Error) -> Error {
        let rest = self.text.get(offset..).unwrap_or_default();
        let word = rest.find(char::is_whitespace).unwrap_or(rest.len());
        error.in_text(&self.name, &self.text, offset..offset + word)
    }
}
