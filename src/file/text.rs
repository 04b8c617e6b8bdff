//! Text in the encodings that editors and spreadsheets save: UTF-8, UTF-16 and Windows-1252. Also
//! the one form in which names are compared, since Unicode can spell the same name in several ways.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

/// The encoding that a file's first bytes give away: by a byte-order mark, or by the zero bytes
/// of UTF-16.
pub(crate) fn evident_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    }
}

/// Reads bytes as UTF-8 or, where they are not, as Windows-1252.
pub(crate) fn lenient(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// Decodes a whole file.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match evident_encoding(bytes) {
        Some(encoding) => encoding.decode(bytes).0,
        None => lenient(bytes),
    }
}

/// Replaces control characters, so that a user's text cannot steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}

/// A soft hyphen, a space of no width, a mark of direction, a word joiner or a byte-order mark.
fn is_invisible(letter: char) -> bool {
    matches!(letter, '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}')
}

/// Turns no-break spaces and their like into plain ones, and drops invisible characters. Both come
/// with text that is copied from a web page or a data sheet.
pub(crate) fn plain_spaces(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    let plain =
        |letter: char| if letter.is_whitespace() && !letter.is_ascii() { ' ' } else { letter };
    text.chars().filter(|&letter| !is_invisible(letter)).map(plain).collect()
}

/// The form in which a name is kept and compared: with [`plain_spaces`], and in Unicode's NFC,
/// where `e` with a combining accent is the letter `é`.
pub(crate) fn normal(name: &str) -> Cow<'_, str> {
    if name.is_ascii() { Cow::Borrowed(name) } else { plain_spaces(name).nfc().collect() }
}

/// A line of a log without the colours and odd spaces that a terminal or a web page leaves in it.
#[inline]
pub(crate) fn plain(line: &[u8]) -> Cow<'_, str> {
    let text = lenient(line);
    // With no early exit, this is vectorised.
    if line.iter().fold(true, |all, byte| all & matches!(byte, b' '..=b'~' | b'\t')) {
        return text;
    }
    let mut pieces = text.split("\x1b[");
    let first = pieces.next().unwrap_or_default();
    let rest = pieces.map(|piece| piece.split_once(char::is_alphabetic).map_or("", |(_, it)| it));
    let is_blank = |c: char| c.is_whitespace() || c.is_control() || "\u{200b}\u{feff}".contains(c);
    Cow::Owned(String::from_iter([first].into_iter().chain(rest)).replace(is_blank, " "))
}

/// Bytes as lower-case hexadecimal digits.
pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
