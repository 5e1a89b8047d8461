//! Decoding a stored row, which an earlier or a later release may have written.
//!
//! A row is postcard: its fields in order, without names. A struct that is a whole row can gain a field at its end,
//! marked `#[serde(default)]`. Rows that end before that field get its default, and earlier releases ignore its bytes.
//! A struct inside a row cannot grow, since nothing marks where it ends.

use serde::de::{Deserialize, DeserializeSeed, Deserializer, SeqAccess, Visitor};

/// None if the row is damaged, or lacks a field that has no default.
pub fn decode<'de, T: Deserialize<'de>>(row: &'de [u8]) -> Option<T> {
    postcard::from_bytes(row).or_else(|_| T::deserialize(ShortRow(row))).ok()
}

/// The rest of a row whose struct may have more fields than there are bytes for.
struct ShortRow<'a>(&'a [u8]);

impl<'de> Deserializer<'de> for ShortRow<'de> {
    type Error = postcard::Error;

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> postcard::Result<V::Value> {
        visitor.visit_seq(self)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> postcard::Result<V::Value> {
        Err(postcard::Error::DeserializeUnexpectedEnd)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

impl<'de> SeqAccess<'de> for ShortRow<'de> {
    type Error = postcard::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, field: S) -> postcard::Result<Option<S::Value>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let mut bytes = postcard::Deserializer::from_bytes(self.0);
        let value = field.deserialize(&mut bytes)?;
        self.0 = bytes.finalize()?;
        Ok(Some(value))
    }
}
