//! Bytes that start as zeros. Pages appear when written, and snapshots share them until then.

mod shared;

use self::shared::SharedPages;
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};

type PageBytes = Box<[u8; PAGE_BYTES]>;

#[derive(Clone, Default)]
pub(crate) struct Pages {
    /// Those that were written since the last snapshot. They hide the shared ones.
    own: PageMap<Option<PageBytes>>,
    shared: SharedPages,
}

/// Spares the usual sizes a call to `memcpy`.
#[inline(always)]
pub(super) fn copy(to: &mut [u8], from: &[u8]) {
    match to.len() {
        4 => to[..4].copy_from_slice(&from[..4]),
        2 => to[..2].copy_from_slice(&from[..2]),
        1 => to[0] = from[0],
        _ => to.copy_from_slice(from),
    }
}

impl Pages {
    /// The bytes, if they lie in one page that no snapshot shares.
    #[inline(always)]
    pub(super) fn own(&mut self, offset: u64, length: usize) -> Option<&mut [u8]> {
        let start = offset as usize % PAGE_BYTES;
        self.own.get_mut(offset >> PAGE_SHIFT)?.as_mut()?.get_mut(start..start + length)
    }

    /// The same for a word at a low offset, with no call.
    #[inline(always)]
    pub(super) fn own_word<const N: usize>(&mut self, offset: u64) -> Option<&mut [u8; N]> {
        let page = self.own.near_mut(offset >> PAGE_SHIFT)?.as_mut()?;
        page[offset as usize % PAGE_BYTES..].first_chunk_mut()
    }

    #[inline(always)]
    pub(crate) fn read(&mut self, offset: u64, data: &mut [u8]) {
        match self.own(offset, data.len()) {
            Some(bytes) => copy(data, bytes),
            None => self.read_pages(offset, data),
        }
    }

    #[inline(always)]
    pub(crate) fn write(&mut self, offset: u64, data: &[u8]) {
        match self.own(offset, data.len()) {
            Some(bytes) => copy(bytes, data),
            None => self.write_pages(offset, data),
        }
    }

    #[inline(never)]
    pub(super) fn read_pages(&self, offset: u64, mut data: &mut [u8]) {
        for (number, range) in pages_of(offset, data.len()) {
            let part;
            (part, data) = data.split_at_mut(range.len());
            match self.own.get(number).and_then(Option::as_ref).or_else(|| self.shared.get(number))
            {
                None => part.fill(0),
                Some(bytes) => copy(part, &bytes[range]),
            }
        }
    }

    #[inline(never)]
    pub(super) fn write_pages(&mut self, offset: u64, mut data: &[u8]) {
        for (number, range) in pages_of(offset, data.len()) {
            let bytes = self.own.entry(number).get_or_insert_with(|| {
                self.shared.get(number).map_or_else(|| Box::new([0; PAGE_BYTES]), Clone::clone)
            });
            let part;
            (part, data) = data.split_at(range.len());
            bytes[range].copy_from_slice(part);
        }
    }

    /// Makes every page shared, so that a clone copies no contents.
    pub(crate) fn share(&mut self) {
        for (number, page) in std::mem::take(&mut self.own).into_sorted() {
            page.into_iter().for_each(|bytes| self.shared.insert(number, bytes));
        }
    }
}
