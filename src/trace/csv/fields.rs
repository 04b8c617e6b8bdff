//! A cursor over the fields of one row.
//!
//! The quick methods, such as `decimal`, take the next field only if it has its plainest spelling,
//! and otherwise leave the cursor alone. `next` takes any field, quoted or not.

use std::borrow::Cow;

use super::digits::{POWERS_OF_TEN, digits};
use crate::error::{Error, Result};
use crate::file::text;

/// A space as the separator stands for any run of spaces.
pub(super) struct Fields<'a> {
    rest: &'a [u8],
    separator: u8,
}

impl<'a> Fields<'a> {
    #[inline(always)]
    pub(super) fn new(line: &'a [u8], separator: u8) -> Self {
        let mut fields = Self { rest: line, separator };
        fields.skip_spaces();
        fields
    }

    #[inline(always)]
    fn skip_spaces(&mut self) {
        while let [b' ', rest @ ..] = self.rest {
            self.rest = rest;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Moves past a field of this length, if it ends there.
    #[inline(always)]
    fn close(&mut self, length: usize) -> Option<()> {
        self.rest = match &self.rest[length..] {
            [] => &[],
            [byte, rest @ ..] if *byte == self.separator => rest,
            _ => return None,
        };
        self.skip_spaces();
        Some(())
    }

    /// Takes the next field if it is one letter that is `wanted`.
    #[inline(always)]
    pub(super) fn letter(&mut self, wanted: impl Fn(u8) -> bool) -> Option<u8> {
        let letter = *self.rest.first().filter(|&&letter| wanted(letter))?;
        self.close(1).map(|()| letter)
    }

    /// Takes all the rest as the last field, if `read` knows it.
    #[inline(always)]
    pub(super) fn last<T>(&mut self, read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        read(self.rest).inspect(|_| self.rest = &[])
    }

    /// Takes the next field if it is plain decimal digits.
    #[inline(always)]
    pub(super) fn decimal(&mut self) -> Option<u64> {
        let (value, length) = digits::<10>(self.rest)?;
        self.close(length).map(|()| value)
    }

    /// Takes the next field times `10^places`, if it is a plain number and that is whole.
    #[inline(always)]
    pub(super) fn fixed_point(&mut self, mark: Option<u8>, places: usize) -> Option<u64> {
        let (whole, mut length) = digits::<10>(self.rest)?;
        let mut value = whole.checked_mul(POWERS_OF_TEN[places])?;
        if mark.is_some() && self.rest.get(length).copied() == mark {
            let (part, count) = digits::<10>(&self.rest[length + 1..])?;
            value = value.checked_add(part * POWERS_OF_TEN[places.checked_sub(count)?])?;
            length += 1 + count;
        }
        self.close(length).map(|()| value)
    }

    /// Takes the next field if it is a plain address.
    #[inline(always)]
    pub(super) fn address(&mut self, hex: bool) -> Option<u64> {
        let (prefix, (value, length)) = match self.rest {
            [b'0', b'x' | b'X', rest @ ..] => (2, digits::<16>(rest)?),
            rest if hex => (0, digits::<16>(rest)?),
            [b'0', ..] => return None,
            rest => (0, digits::<10>(rest)?),
        };
        self.close(prefix + length).map(|()| value)
    }

    /// The next field, without its quotes and padding; empty past the last.
    #[inline(always)]
    pub(super) fn next(&mut self) -> Result<Cow<'a, [u8]>> {
        let rest = self.rest;
        if rest.first() == Some(&b'"') {
            return self.quoted();
        }
        let length = rest.iter().position(|&byte| byte == self.separator).unwrap_or(rest.len());
        self.close(length);
        Ok(Cow::Borrowed(rest[..length].trim_ascii()))
    }

    fn quoted(&mut self) -> Result<Cow<'a, [u8]>> {
        let inside = &self.rest[1..];
        let mut end = 0;
        loop {
            end += memchr::memchr(b'"', &inside[end..])
                .ok_or_else(|| Error::new(OPEN_QUOTE).fix("close it"))?;
            if inside.get(end + 1) != Some(&b'"') {
                break;
            }
            end += 2;
        }
        self.rest = &inside[end + 1..];
        if self.separator != b' ' {
            self.skip_spaces();
        }
        let trailing = || Error::new("text follows a closing quote").fix("quote the whole field");
        self.close(0).ok_or_else(trailing)?;
        let field = inside[..end].trim_ascii();
        Ok(match field.contains(&b'"') {
            true => Cow::Owned(text::lenient(field).replace("\"\"", "\"").into_bytes()),
            false => Cow::Borrowed(field),
        })
    }

    /// The next field as text.
    pub(super) fn text(&mut self) -> Result<String> {
        let field = self.next()?;
        let field = text::plain_spaces(&text::lenient(&field)).trim().replace(['\n', '\r'], " ");
        Ok(text::printable(&field))
    }

    /// The next field as text, which cannot be empty.
    pub(super) fn required(&mut self, what: &str) -> Result<String> {
        Some(self.text()?).filter(|text| !text.is_empty()).ok_or_else(|| {
            Error::new(format!("this row has no {what}")).fix("fill it in, or remove the row")
        })
    }

    /// Checks that no field is left, but for empty ones.
    #[inline(always)]
    pub(super) fn finish(mut self) -> Result<()> {
        while !self.is_empty() {
            if !self.next()?.is_empty() {
                return Err(Error::new("this row has more fields than the header")
                    .fix("quote a field that holds the separator, or name the column"));
            }
        }
        Ok(())
    }
}

const OPEN_QUOTE: &str = "a quote is never closed";

pub(super) fn has_open_quote(line: &[u8], separator: u8) -> bool {
    let mut fields = Fields::new(line, separator);
    let mut results = std::iter::from_fn(|| (!fields.is_empty()).then(|| fields.next()));
    results.find_map(Result::err).is_some_and(|error| error.cause() == OPEN_QUOTE)
}
