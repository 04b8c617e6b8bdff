//! Reads a running program's memory as a debugger would, with no access that counts.

use crate::units::Address;

pub(in crate::source) trait ProgramMemory {
    /// `None` if the byte lies in no memory, or its value is not known.
    fn byte(&self, address: Address) -> Option<u8>;

    /// A little-endian number of up to 8 bytes.
    fn number(&self, address: u64, size: u64) -> Option<u64> {
        let mut bytes = (0..size).rev().map(|byte| self.byte(Address(address.checked_add(byte)?)));
        bytes.try_fold(0, |all, byte| Some(all << 8 | u64::from(byte?)))
    }

    /// The text that ends with a zero or after `most` bytes, unless it is empty or is no text.
    fn text(&self, address: u64, most: u64) -> Option<String> {
        let bytes = (0..most).map_while(|byte| self.byte(Address(address.checked_add(byte)?)));
        let text = String::from_utf8(bytes.take_while(|&byte| byte != 0).collect()).ok()?;
        let text = crate::file::text::normal(text.trim()).into_owned();
        (!text.is_empty() && text == crate::file::text::printable(&text)).then_some(text)
    }
}
