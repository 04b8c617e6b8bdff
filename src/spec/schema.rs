//! The JSON Schemas of the two files, and what they say about reusing a ledger.
//!
//! A ledger stores the values that shaped each run, and is refused once one of them has changed.
//! Every key counts, so that a new one cannot be forgotten. A key is exempt only if the doc comment
//! of its field ends in one of these lines, which the schema gives as the keyword `x-ledger`:
//!
//! | last line | a change to the key, or to any below it, makes stale |
//! |---|---|
//! | none | every recording |
//! | `Ledger: simulation.` | a run on our own kernel or core |
//! | `Ledger: attach.` | a run of an attached program |
//! | `Ledger: ignored.` | none: only the analysis reads the key, or it is compared another way |
//!
//! Changing the mark of an existing key makes stored ledgers stale.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::Value;

/// Where a recording came from.
#[derive(Clone, Copy)]
pub(super) enum Recorded {
    Simulated,
    Attached,
}

/// Draft 7 is the newest that all TOML editors understand.
pub(super) fn of<T: JsonSchema>() -> Schema {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(tidy));
    settings.into_generator().into_root_schema_for::<T>()
}

/// Moves a key's mark from its description to `x-ledger`, and drops defaults that TOML cannot hold.
fn tidy(schema: &mut Schema) {
    let description = schema.get("description").and_then(Value::as_str).map(str::to_owned);
    if let Some((rest, mark)) = description.as_deref().and_then(|it| it.split_once("\nLedger: ")) {
        schema.insert("description".into(), rest.into());
        schema.insert("x-ledger".into(), mark.trim_end_matches('.').into());
    }
    if schema.get("default") == Some(&Value::Null) {
        schema.remove("default");
    }
}

/// Whether the value at these `keys` of a file shapes a recording. A key that the schema does not
/// know does.
pub(super) fn shapes(schema: &Schema, keys: &[&str], recorded: Recorded) -> bool {
    let other_kind = if matches!(recorded, Recorded::Attached) { "simulation" } else { "attach" };
    let mut node = schema.as_value();
    for &key in keys {
        let table = definition(schema.as_value(), node);
        node = table["properties"].get(key).unwrap_or(&table["additionalProperties"]);
        if node["x-ledger"].as_str().is_some_and(|mark| mark == "ignored" || mark == other_kind) {
            return false;
        }
    }
    true
}

/// The schema that `node` refers to, directly or as an optional value; or else `node` itself.
fn definition<'a>(root: &'a Value, node: &'a Value) -> &'a Value {
    let references = [node, &node["allOf"][0], &node["anyOf"][0]];
    let path = references.into_iter().find_map(|one| one["$ref"].as_str()?.rsplit('/').next());
    path.map_or(node, |name| &root["definitions"][name])
}
