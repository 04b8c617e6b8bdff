//! Fills the `…File` structs from a parsed TOML table.
//!
//! The `toml` crate's own deserializer would have each struct compiled several times over, and
//! gives its errors as finished sentences. This one suggests a spelling for an unknown key, and
//! notes the keys above a bad value so that the caller can point at its line.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Unexpected, Visitor};
use toml::Value;

use crate::error::Error;

/// An error in a value, with the keys that lead to it, the innermost first.
#[derive(Debug)]
pub(super) struct ValueError {
    pub(super) error: Error,
    pub(super) keys: Vec<String>,
    /// Whether the innermost key itself is wrong, and not its value.
    pub(super) in_key: bool,
}

impl ValueError {
    fn new(error: Error) -> Self {
        Self { error, keys: Vec::new(), in_key: false }
    }

    fn below(mut self, key: &dyn fmt::Display) -> Self {
        self.keys.push(key.to_string());
        self
    }
}

impl fmt::Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for ValueError {}

impl de::Error for ValueError {
    /// A quantity's message is its cause, and then perhaps a semicolon and its fix.
    fn custom<T: fmt::Display>(message: T) -> Self {
        let message = message.to_string();
        let parts = message.split_once("; ");
        Self::new(parts.map_or(Error::new(&message), |(cause, fix)| Error::new(cause).fix(fix)))
    }

    fn unknown_field(key: &str, known: &[&str]) -> Self {
        let error = Error::new(format!("unknown key `{key}`")).suggest(key, known.to_vec());
        Self { in_key: true, ..Self::new(error) }
    }

    fn unknown_variant(word: &str, known: &[&str]) -> Self {
        Self::new(Error::new(format!("unknown choice `{word}`")).suggest(word, known.to_vec()))
    }

    fn missing_field(key: &str) -> Self {
        Self::new(Error::new(format!("missing key `{key}`")).fix(format!("add `{key} = …` here")))
    }
}

#[derive(Clone, Copy)]
pub(super) struct ValueReader<'a>(pub(super) &'a Value);

type Visited<T> = Result<T, ValueError>;

impl<'a> Deserializer<'a> for ValueReader<'a> {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Visited<V::Value> {
        match self.0 {
            Value::String(text) => visitor.visit_str(text),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Boolean(flag) => visitor.visit_bool(*flag),
            Value::Datetime(time) => visitor.visit_str(&time.to_string()),
            Value::Array(items) => visitor.visit_seq(ArrayReader(items.iter().enumerate())),
            Value::Table(table) => visitor.visit_map(TableReader(table.iter().peekable())),
        }
    }

    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, _: &[&str], v: V) -> Visited<V::Value> {
        match self.0 {
            Value::Table(table) => v.visit_map(TableReader(table.iter().peekable())),
            other => Err(de::Error::invalid_type(Unexpected::Other(other.type_str()), &v)),
        }
    }

    /// A variant is a word, or a table with that word as its one key.
    fn deserialize_enum<V: Visitor<'a>>(self, _: &str, _: &[&str], v: V) -> Visited<V::Value> {
        match self.0 {
            Value::String(word) => v.visit_enum(StrDeserializer::new(word)),
            Value::Table(table) if table.len() == 1 => {
                v.visit_enum(MapAccessDeserializer::new(TableReader(table.iter().peekable())))
            }
            _ => {
                Err(de::Error::custom("expected one choice; give a word, or a table with one key"))
            }
        }
    }

    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Visited<V::Value> {
        let is_empty = self.0.as_table().is_some_and(toml::Table::is_empty);
        if is_empty { visitor.visit_unit() } else { self.deserialize_any(visitor) }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Visited<V::Value> {
        visitor.visit_some(self)
    }

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit_struct
        newtype_struct seq tuple tuple_struct map identifier ignored_any
    }
}

struct ArrayReader<'a>(std::iter::Enumerate<std::slice::Iter<'a, Value>>);

impl<'a> de::SeqAccess<'a> for ArrayReader<'a> {
    type Error = ValueError;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Visited<Option<S::Value>> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(ValueReader(item)).map(Some).map_err(|error| error.below(&index))
    }
}

struct TableReader<'a>(std::iter::Peekable<toml::map::Iter<'a, String, Value>>);

impl<'a> de::MapAccess<'a> for TableReader<'a> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Visited<Option<S::Value>> {
        let Some(&(key, _)) = self.0.peek() else { return Ok(None) };
        let read = seed.deserialize(StrDeserializer::<ValueError>::new(key));
        read.map(Some).map_err(|error| error.below(key))
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Visited<S::Value> {
        let (key, value) = self.0.next().expect("its key has been read");
        seed.deserialize(ValueReader(value)).map_err(|error| error.below(key))
    }
}
