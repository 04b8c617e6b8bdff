//! Bytes that start as zeros. Pages appear when written, and snapshots share them until then.

use std::sync::Arc;

use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};

type PageBytes = Box<[u8; PAGE_BYTES]>;

#[derive(Clone, Default)]
enum StoragePage {
    #[default]
    Zeros,
    Own(PageBytes),
    Shared(Arc<PageBytes>),
}

#[derive(Clone, Default)]
pub(crate) struct Pages {
    pages: PageMap<StoragePage>,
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
        match self.pages.get_mut(offset >> PAGE_SHIFT)? {
            StoragePage::Own(bytes) => bytes.get_mut(start..start + length),
            _ => None,
        }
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
            match self.pages.get(number) {
                None | Some(StoragePage::Zeros) => part.fill(0),
                Some(StoragePage::Own(bytes)) => copy(part, &bytes[range]),
                Some(StoragePage::Shared(bytes)) => copy(part, &bytes[range]),
            }
        }
    }

    #[inline(never)]
    pub(super) fn write_pages(&mut self, offset: u64, mut data: &[u8]) {
        for (number, range) in pages_of(offset, data.len()) {
            let page = self.pages.entry(number);
            let mut bytes = match std::mem::take(page) {
                StoragePage::Zeros => Box::new([0; PAGE_BYTES]),
                StoragePage::Own(bytes) => bytes,
                StoragePage::Shared(bytes) => Arc::unwrap_or_clone(bytes),
            };
            let part;
            (part, data) = data.split_at(range.len());
            bytes[range].copy_from_slice(part);
            *page = StoragePage::Own(bytes);
        }
    }

    /// Makes every page shared, so that a clone copies no contents.
    pub(crate) fn share(&mut self) {
        for page in self.pages.pages_mut() {
            *page = match std::mem::take(page) {
                StoragePage::Own(bytes) => StoragePage::Shared(Arc::new(bytes)),
                other => other,
            };
        }
    }
}
