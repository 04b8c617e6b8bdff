//! Finds the accesses of a golden run that touch a byte.
//!
//! Each page is cut wherever an access starts or ends. The bytes of a *piece* between two cuts have
//! the same accesses, and share one list of them. So a burst costs one entry, whatever its size. A
//! bit for each byte marks the cuts, and counting the bits up to a byte gives its piece.

use std::ops::Range;

use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};
use crate::source::fault::ByteLocation;
use crate::trace::Access;

const WORDS: usize = PAGE_BYTES / 64;

#[derive(Clone)]
struct PageCuts {
    /// A bit for each byte at which a piece starts.
    starts: [u64; WORDS],
    /// By word of those bits, the pieces of the page that start before it.
    earlier: [u16; WORDS],
    /// The number of its first piece, among those of all pages.
    first: usize,
}

impl Default for PageCuts {
    fn default() -> Self {
        let starts = std::array::from_fn(|word| u64::from(word == 0));
        Self { starts, earlier: [0; WORDS], first: 0 }
    }
}

impl PageCuts {
    fn cut(&mut self, byte: usize) {
        if let Some(word) = self.starts.get_mut(byte / 64) {
            *word |= 1 << (byte % 64);
        }
    }

    /// Numbers its pieces from `first` on, and returns the number that follows them.
    fn number(&mut self, first: usize) -> usize {
        let mut count = 0;
        for (earlier, word) in self.earlier.iter_mut().zip(self.starts) {
            *earlier = count;
            count += word.count_ones() as u16;
        }
        self.first = first;
        first + usize::from(count)
    }

    #[inline]
    fn piece(&self, byte: usize) -> usize {
        let within = (self.starts[byte / 64] << (63 - byte % 64)).count_ones() as usize;
        self.first + usize::from(self.earlier[byte / 64]) + within - 1
    }

    /// Where the piece that holds `byte` ends.
    #[inline]
    fn end(&self, byte: usize) -> usize {
        let (mut word, mut later) = (byte / 64, self.starts[byte / 64] & (!1 << (byte % 64)));
        while later == 0 {
            word += 1;
            let Some(&next) = self.starts.get(word) else { return PAGE_BYTES };
            later = next;
        }
        64 * word + later.trailing_zeros() as usize
    }
}

#[derive(Default)]
pub(crate) struct AccessIndex {
    /// By memory.
    pages: Vec<PageMap<PageCuts>>,
    /// By piece, where its list starts in `numbers`; and then where the last list ends.
    lists: Vec<usize>,
    numbers: Vec<u32>,
}

impl AccessIndex {
    pub(super) fn new(accesses: &[Access], memories: usize) -> Self {
        let mut pages = vec![PageMap::<PageCuts>::default(); memories];
        for access in accesses {
            for (page, bytes) in pages_of(access.offset, access.size as usize) {
                let page = pages[usize::from(access.memory.0)].entry(page);
                page.cut(bytes.start);
                page.cut(bytes.end);
            }
        }
        let all = pages.iter_mut().flat_map(PageMap::pages_mut);
        let mut lists = vec![0; all.fold(0, |first, page| page.number(first)) + 1];
        let pieces = |access: &Access| {
            let own = &pages[usize::from(access.memory.0)];
            pages_of(access.offset, access.size as usize).flat_map(|(page, bytes)| {
                let page = own.get(page).expect("every page of an access has its cuts");
                page.piece(bytes.start)..page.piece(bytes.end - 1) + 1
            })
        };
        accesses.iter().flat_map(pieces).for_each(|piece| lists[piece] += 1);
        // Each list is filled from its end, which leaves its start.
        let mut total = 0;
        for end in &mut lists {
            total += *end;
            *end = total;
        }
        let mut numbers = vec![0; total];
        for (number, access) in accesses.iter().enumerate().rev() {
            for piece in pieces(access) {
                lists[piece] -= 1;
                numbers[lists[piece]] = number as u32;
            }
        }
        Self { pages, lists, numbers }
    }

    #[inline]
    fn page(&self, place: ByteLocation) -> Option<&PageCuts> {
        self.pages[usize::from(place.memory)].get(place.offset >> PAGE_SHIFT)
    }

    /// The numbers of the accesses to a byte, ascending.
    #[inline]
    pub(crate) fn touching(&self, place: ByteLocation) -> &[u32] {
        self.page(place).map_or(&[], |page| {
            let piece = page.piece(place.offset as usize % PAGE_BYTES);
            &self.numbers[self.lists[piece]..self.lists[piece + 1]]
        })
    }

    /// The bytes from a place to the end of its piece.
    #[inline]
    pub(crate) fn room(&self, place: ByteLocation) -> u64 {
        let byte = place.offset as usize % PAGE_BYTES;
        (self.page(place).map_or(PAGE_BYTES, |page| page.end(byte)) - byte) as u64
    }

    /// The offsets of each piece of a memory that has an access, ascending.
    pub(crate) fn touched(&self, memory: u16) -> impl Iterator<Item = Range<u64>> {
        let pages = self.pages[usize::from(memory)].sorted();
        let pieces = pages.flat_map(|(number, page)| {
            let next =
                |last: &Range<usize>| (last.end < PAGE_BYTES).then(|| last.end..page.end(last.end));
            let offset = move |byte: usize| (number << PAGE_SHIFT).saturating_add(byte as u64);
            std::iter::successors(Some(0..page.end(0)), next)
                .map(move |bytes| offset(bytes.start)..offset(bytes.end))
        });
        pieces
            .filter(move |it| !self.touching(ByteLocation { memory, offset: it.start }).is_empty())
    }
}
