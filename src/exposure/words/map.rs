//! The histories of a memory's words while a run is under way.
//!
//! A history takes about 100 bytes, and most words of a large buffer see only a few accesses. So a
//! page of words starts as a log of its accesses, a few bytes for each burst. Only once that has
//! grown to a quarter of what its words would take does it get histories. Other logs are played
//! back at the end, one at a time.

use std::ops::Range;

use super::{WordAccess, WordHistories, WordHistory, WordRun};
use crate::file::varint;
use crate::packed::RunWriter;
use crate::page_map::PageMap;
use crate::trace::AccessKind;

/// Words that are allocated together. Few, since accesses may be scattered.
const BLOCK: u64 = 4;
const PAGE_BLOCKS: u64 = u128::BITS as u64;
const PAGE_WORDS: u64 = BLOCK * PAGE_BLOCKS;
/// What a log may grow to, for each block that it touches.
const LOG_BYTES: usize = size_of::<WordBlock>() / 4;

type WordBlock = [WordHistory; BLOCK as usize];

pub(super) struct WordMap {
    word_bytes: u64,
    pages: PageMap<WordPage>,
    /// For the pages that have histories.
    blocks: PageMap<WordBlock>,
}

#[derive(Default)]
struct WordPage {
    has_histories: bool,
    /// For each access: the time since the last, its first byte in the page, and its size and kind.
    log: Vec<u8>,
    last_time: u64,
    /// One bit for each block that the log touches.
    touched: u128,
}

/// Calls `touch` with each word that has any of these bytes, and whether they fill it.
#[inline(always)]
fn each_word(Range { start, end }: Range<u64>, size: u64, mut touch: impl FnMut(u64, bool)) {
    let mut word = word_of(start, size);
    let mut from = word * size;
    while from < end {
        touch(word, from >= start && end - from >= size);
        (word, from) = (word + 1, from.saturating_add(size));
    }
}

#[inline(always)]
fn word_of(offset: u64, size: u64) -> u64 {
    if size.is_power_of_two() { offset >> size.trailing_zeros() } else { offset / size }
}

impl WordPage {
    /// Logs an access to some bytes of the page, and tells whether the log is full.
    fn log(&mut self, bytes: Range<u64>, size: u64, access: WordAccess) -> bool {
        let WordAccess { now, kind, is_counted, is_clean } = access;
        let flags = [kind.writes(), kind == AccessKind::Load, is_counted, is_clean];
        let shape = flags.into_iter().fold(bytes.end - bytes.start, |all, it| all << 1 | it as u64);
        let delay = now.wrapping_sub(std::mem::replace(&mut self.last_time, now));
        [delay, bytes.start, shape].into_iter().for_each(|it| varint::put(&mut self.log, it));
        let [first, last] = [bytes.start, bytes.end - 1].map(|it| word_of(it, size) / BLOCK);
        self.touched |= u128::MAX >> (PAGE_BLOCKS - 1 - (last - first)) << first;
        self.log.len() > LOG_BYTES * self.touched.count_ones() as usize
    }

    /// Empties the log into the histories that `blocks` has for the page, which begin at `first`.
    fn play_back(&mut self, size: u64, blocks: &mut PageMap<WordBlock>, first: u64) {
        let (log, mut now) = (std::mem::take(&mut self.log), 0_u64);
        let mut rest = &log[..];
        while let [Some(delay), Some(start), Some(shape)] =
            [(); 3].map(|()| varint::take(&mut rest))
        {
            let [writes, loads, is_counted, is_clean] = [8, 4, 2, 1].map(|bit| shape & bit != 0);
            let kind = match (writes, loads) {
                (_, true) => AccessKind::Load,
                (true, false) => AccessKind::Write,
                (false, false) => AccessKind::Read,
            };
            now = now.wrapping_add(delay);
            let access = WordAccess { now, kind, is_counted, is_clean };
            each_word(start..start + (shape >> 4), size, |word, whole| {
                blocks.entry(first + word / BLOCK)[(word % BLOCK) as usize].touch(access, whole);
            });
        }
    }
}

impl WordMap {
    pub(super) fn new(word_bytes: u32) -> Self {
        Self {
            word_bytes: word_bytes.into(),
            pages: PageMap::default(),
            blocks: PageMap::default(),
        }
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, Range { mut start, end }: Range<u64>, access: WordAccess) {
        let size = self.word_bytes;
        while start < end {
            let number = word_of(start, size) / PAGE_WORDS;
            let (page, base) = (self.pages.entry(number), number * PAGE_WORDS * size);
            let stop = end.min(base.saturating_add(PAGE_WORDS * size));
            if page.has_histories {
                each_word(start..stop, size, |word, whole| {
                    self.blocks.entry(word / BLOCK)[(word % BLOCK) as usize].touch(access, whole);
                });
            } else if page.log(start - base..stop - base, size, access) {
                page.play_back(size, &mut self.blocks, number * PAGE_BLOCKS);
                page.has_histories = true;
            }
            start = stop;
        }
    }

    pub(super) fn finish(mut self, memory: usize) -> WordHistories {
        let (mut runs, mut held) = (RunWriter::default(), None::<WordRun>);
        let mut scratch = PageMap::default();
        for (number, mut page) in self.pages.into_sorted() {
            page.play_back(self.word_bytes, &mut scratch, 0);
            for block in 0..PAGE_BLOCKS {
                let histories = match page.has_histories {
                    true => self.blocks.get_mut(number * PAGE_BLOCKS + block),
                    false => scratch.get_mut(block).filter(|_| page.touched >> block & 1 == 1),
                };
                let histories = histories.into_iter().flat_map(std::mem::take::<WordBlock>);
                let words = histories.zip(number * PAGE_WORDS + block * BLOCK..);
                for (history, word) in words.filter(|(history, _)| history.is_touched()) {
                    match &mut held {
                        Some(run) if run.words.end == word && run.history == history => {
                            run.words.end += 1;
                        }
                        _ => {
                            let done = held.replace(WordRun { words: word..word + 1, history });
                            done.iter().for_each(|run| runs.push(run));
                        }
                    }
                }
            }
        }
        held.iter().for_each(|run| runs.push(run));
        WordHistories { memory, word_bytes: self.word_bytes as u32, runs: runs.finish() }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn logged_and_busy_pages_give_the_histories_of_single_words() {
        let mut random = crate::random::stream(1, 0);
        for size in [1, 3, 8] {
            let (mut map, words) = (WordMap::new(size as u32), 6 * PAGE_WORDS);
            let mut plain = vec![WordHistory::default(); words as usize];
            for now in 0..3000 {
                // The words around the start of page 1 are busy, and the others see little.
                let near = if now % 50 == 0 { 0..words } else { PAGE_WORDS - 40..PAGE_WORDS + 40 };
                let start = random.random_range(near.start * size..near.end * size);
                let end = (words * size).min(start + random.random_range(1..40));
                let kinds = [AccessKind::Read, AccessKind::Write, AccessKind::Load];
                let (kind, (is_counted, is_clean)) =
                    (kinds[random.random_range(0..3)], random.random());
                let access = WordAccess { now: now * 7, kind, is_counted, is_clean };
                map.touch(start..end, access);
                for word in start / size..end.div_ceil(size) {
                    let whole = start <= word * size && (word + 1) * size <= end;
                    plain[word as usize].touch(access, whole);
                }
            }
            let has_histories = |page| map.pages.get(page).unwrap().has_histories;
            assert!(has_histories(1) && !has_histories(4));
            let found = map.finish(0);
            let mut reader = found.reader();
            assert!((0..words).all(|word| reader.at(word).0 == plain[word as usize]));
        }
    }
}
