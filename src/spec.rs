//! What users write: platforms and workloads, checked once into types that cannot be wrong.

mod document;
pub(crate) mod platform;
mod span;
mod text;
pub(crate) mod workload;

pub(crate) use crate::exposure::Facts;
pub(crate) use document::TomlFile;
pub(crate) use platform::Platform;
pub(crate) use workload::Workload;

/// The JSON Schema of a platform file.
pub(crate) fn platform_schema() -> schemars::Schema {
    schema_of::<platform::file::PlatformFile>()
}

/// The JSON Schema of a workload file.
pub(crate) fn workload_schema() -> schemars::Schema {
    schema_of::<workload::file::WorkloadFile>()
}

/// Draft 7 is the newest that TOML editors all understand.
fn schema_of<T: schemars::JsonSchema>() -> schemars::Schema {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<T>()
}
