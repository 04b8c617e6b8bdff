//! Values as they stand in a TOML file: quantities with their units, and keys that take either a
//! short value or a table.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::result::Result;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::units::Quantity;

/// A quantity, which is written as a string with a unit or as a bare number.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Text<Q>(pub(crate) Q);

impl<'de, Q: Quantity> Deserialize<'de> for Text<Q> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(TextVisitor(Q::EXPECTED))?;
        Q::parse(&text).map(Text).map_err(de::Error::custom)
    }
}

/// Takes a string, or a number as its digits. It holds what is expected, for the error otherwise.
struct TextVisitor(&'static str);

impl Visitor<'_> for TextVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<String, E> {
        Ok(text.to_owned())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<String, E> {
        Ok(format!("{number:?}"))
    }
}

impl<Q: Quantity> JsonSchema for Text<Q> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        Q::EXPECTED.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "title": Q::EXPECTED, "type": ["string", "number"], "minimum": 0 })
    }
}

/// A key that takes a short value or a table, as in `fail = 0.1` and `fail = { value = 0.1, … }`.
/// Serde's own untagged enums would lose a misspelt key in the table, and its line.
#[derive(JsonSchema)]
#[schemars(untagged, inline)]
pub(super) enum ValueOrTable<V, T> {
    Value(V),
    Table(T),
}

impl<'de, V: Deserialize<'de>, T: Deserialize<'de>> Deserialize<'de> for ValueOrTable<V, T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueOrTableVisitor(PhantomData))
    }
}

struct ValueOrTableVisitor<V, T>(PhantomData<(V, T)>);

impl<'de, V: Deserialize<'de>, T: Deserialize<'de>> Visitor<'de> for ValueOrTableVisitor<V, T> {
    type Value = ValueOrTable<V, T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a single value or a table")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        V::deserialize(StrDeserializer::new(text)).map(ValueOrTable::Value)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Self::Value, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Self::Value, E> {
        self.visit_str(&format!("{number:?}"))
    }

    fn visit_map<M: de::MapAccess<'de>>(self, table: M) -> Result<Self::Value, M::Error> {
        T::deserialize(MapAccessDeserializer::new(table)).map(ValueOrTable::Table)
    }
}

/// A key that takes one string, or a list of them.
#[derive(Default)]
pub(super) struct OneOrMany(pub(super) Vec<String>);

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrManyVisitor).map(Self)
    }
}

struct OneOrManyVisitor;

impl<'de> Visitor<'de> for OneOrManyVisitor {
    type Value = Vec<String>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(vec![text.to_owned()])
    }

    fn visit_seq<S: de::SeqAccess<'de>>(self, list: S) -> Result<Self::Value, S::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(list))
    }
}

impl JsonSchema for OneOrMany {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "OneOrMany".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "array"], "items": { "type": "string" } })
    }
}
