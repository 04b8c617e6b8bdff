//! A text stream cut into lines, in constant memory.

use std::io::{ErrorKind, Read};

use super::stream::{ByteStream, unreadable};
use crate::error::{Error, Result};
use crate::file::text;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 18;

/// Lines may end in LF, CRLF or CR.
pub(super) struct LineReader {
    stream: ByteStream,
    buffer: Box<[u8]>,
    /// The current line is `start..end`; the next starts at `next`; data reaches to `filled`.
    start: usize,
    end: usize,
    next: usize,
    filled: usize,
    exhausted: bool,
    number: usize,
}

impl LineReader {
    pub(super) fn new(stream: ByteStream) -> Self {
        let buffer = vec![0; MAX_LINE].into();
        Self { stream, buffer, start: 0, end: 0, next: 0, filled: 0, exhausted: false, number: 0 }
    }

    #[inline]
    pub(super) fn current(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Whether the stream ends within the current line.
    #[inline]
    pub(super) fn is_unterminated(&self) -> bool {
        self.end == self.next
    }

    /// Moves to the next line; false at the end.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        self.start = self.next;
        self.extend()
    }

    /// Adds the next line to the current one; false at the end.
    #[inline]
    pub(super) fn extend(&mut self) -> Result<bool> {
        loop {
            let rest = &self.buffer[self.next..self.filled];
            let (length, ending) = match memchr::memchr2(b'\n', b'\r', rest) {
                Some(length) if rest[length] == b'\n' => (length, 1),
                Some(length) if length + 1 < rest.len() || self.exhausted => {
                    (length, 1 + usize::from(rest.get(length + 1) == Some(&b'\n')))
                }
                None if self.exhausted && rest.is_empty() => return Ok(false),
                None if self.exhausted => (rest.len(), 0),
                _ => {
                    self.refill()?;
                    continue;
                }
            };
            self.end = self.next + length;
            self.next = self.end + ending;
            self.number += 1;
            return Ok(true);
        }
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        self.buffer.copy_within(self.start..self.filled, 0);
        self.filled -= self.start;
        self.next -= self.start;
        (self.start, self.end) = (0, 0);
        if self.filled == MAX_LINE {
            (self.end, self.number) = (80, self.number + 1);
            return Err(Error::new("this line is longer than the limit of 256 KiB")
                .fix("check that the file is a trace, and that every quote is closed"));
        }
        match self.stream.read(&mut self.buffer[self.filled..]) {
            Ok(0) => self.exhausted = true,
            Ok(count) => self.filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(&error)),
        }
        Ok(())
    }

    /// Places an error on the current line.
    pub(super) fn blame(&self, file: &str, error: Error) -> Error {
        let line = self.buffer.get(self.start..self.end).unwrap_or_default();
        let line = text::printable(&text::lenient(line).replace('\t', " "));
        error.on_line(file, self.number.max(1), &line, 0..line.len())
    }
}
