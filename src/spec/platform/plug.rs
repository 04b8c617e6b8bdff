//! Where a memory is found in an attached program.

use schemars::JsonSchema;
use serde::Deserialize;

use super::file::MemoryFile;
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::units::{Address, AddressRange};

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a socket's name, or a list of names")]
pub(super) enum SocketsFile {
    One(String),
    Several(Vec<String>),
}

#[derive(Clone)]
pub(crate) struct SocketBinding {
    /// Full names of target sockets, or of their modules.
    pub(crate) sockets: Vec<String>,
    /// The address at which they see the memory's first byte.
    pub(crate) base: Address,
    pub(crate) allow_dmi: bool,
}

impl SocketBinding {
    pub(super) const NONE: Self = Self { sockets: Vec::new(), base: Address(0), allow_dmi: false };

    pub(super) fn check(at: &TomlKey<'_>, file: &MemoryFile, span: AddressRange) -> Result<Self> {
        let sockets = match &file.socket {
            None => Vec::new(),
            Some(SocketsFile::One(name)) => vec![name.clone()],
            Some(SocketsFile::Several(names)) => names.clone(),
        };
        let unfit = |name: &String| {
            matches!(name.as_str(), "" | "*")
                || name.starts_with('=')
                || name.contains(char::is_control)
        };
        if sockets.iter().any(unfit) {
            let error = at.key("socket").error("this is no name of a SystemC object");
            return Err(error.fix("`derate attach --list` shows the names"));
        }
        let base = file.socket_base.map_or(0, |base| base.0.0);
        let base = Address(at.key("socket_base").within(base, 0..=u64::MAX - span.size())?);
        Ok(Self { sockets, base, allow_dmi: file.allow_dmi })
    }
}
