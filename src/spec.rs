//! What users write: platforms and workloads, checked once into types that cannot be wrong.
//!
//! A file is read in two steps. Serde fills a struct whose name ends in `File`, which mirrors one
//! TOML table and whose doc comments become the JSON Schema's descriptions. That struct's `check`
//! then turns names into indices, fills in defaults and refuses what makes no sense. Each check is
//! given a [`TomlKey`], so that its errors point at the right line.
//!
//! Nothing here runs a simulation or loads a library. What only a C++ model can tell about itself
//! is asked of a [`ModelLoader`](model::ModelLoader), which the caller supplies.

mod acknowledgement;
mod deserializer;
mod document;
pub(crate) mod model;
pub(crate) mod platform;
mod schema;
mod span;
mod spelling;
mod text;
pub(crate) mod workload;

pub(crate) use self::acknowledgement::Acknowledgement;
pub(crate) use self::document::{Facts, TomlFile, TomlKey};
pub(crate) use self::platform::Platform;
use self::text::Text;
pub(crate) use self::workload::Workload;

/// Things by name, in the order of their file. Elsewhere, a thing is known by its index here.
pub(crate) type Named<T> = indexmap::IndexMap<String, T>;

/// The name of the thing with this index.
pub(crate) fn name_at<T>(map: &Named<T>, index: usize) -> &str {
    map.get_index(index).map_or("", |(name, _)| name)
}

/// The JSON Schema of a platform file.
pub(crate) fn platform_schema() -> schemars::Schema {
    platform::SCHEMA.clone()
}

/// The JSON Schema of a workload file.
pub(crate) fn workload_schema() -> schemars::Schema {
    workload::SCHEMA.clone()
}

/// The values in both files that shape what is recorded of an attached program.
pub(crate) fn attachment_facts(platform: &Platform, workload: &Workload) -> Facts {
    let shapes = |schema, keys: &[&str]| schema::shapes(schema, keys, schema::Recorded::Attached);
    let mut facts = platform.document.facts(|keys| shapes(&platform::SCHEMA, keys));
    facts.extend(workload.document.facts(|keys| shapes(&workload::SCHEMA, keys)));
    facts.extend(workload.rtos_fact());
    facts
}

/// Whether a name fits a pattern in which one `*` stands for any text.
pub(crate) fn fits_pattern(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => pattern == name,
    }
}
