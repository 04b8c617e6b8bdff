//! The power state of each memory in a mode.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::Result;
use crate::spec::{Named, Platform, TomlKey};

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PowerState {
    /// It works as usual.
    #[default]
    On,
    /// It keeps its contents, and is struck at its `retention_ser`. Nothing can access or scrub it.
    Retention,
    /// It loses its contents, and has no upsets.
    Off,
}

/// By memory. A cache's name stands for both its arrays.
pub(super) fn check(
    at: &TomlKey,
    named: &Named<PowerState>,
    on: &Platform,
) -> Result<Vec<PowerState>> {
    let mut states = vec![PowerState::On; on.memories.len()];
    // A bank's own entry overrides its memory's, wherever it stands.
    let mut entries = Vec::from_iter(named);
    entries.sort_by_key(|(name, _)| on.memories.contains_key(*name));
    for (name, &state) in entries {
        let at = at.key(name);
        for index in on.find_cells(&at, name)? {
            let memory = &on.memories[index];
            if state == PowerState::Retention && memory.retention.is_none() && !memory.is_immune {
                let fix =
                    "give it a `retention_ser` in the platform; a lower voltage raises the rate";
                return at.refuse(format!("`{name}` has no soft-error rate in retention"), fix);
            }
            states[index] = state;
        }
    }
    Ok(states)
}
