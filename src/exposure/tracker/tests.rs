//! The loops for large working sets, held against a sweep backwards through each byte's accesses.
//! The program's own tests have too few cells to reach them.

use std::collections::BTreeMap;

use rand::Rng;

use super::{CACHED_CELLS, CACHED_SHARED_CELLS, LifetimeTracker};
use crate::exposure::{Phase, Readers};
use crate::random;
use crate::trace::{Access, AccessKind, MemoryId, Sink, TaskId, Window};
use crate::units::{Duration, Time};

const WORDS: u64 = 36_000;
const HOT_WORDS: u64 = 4;

/// What a byte's run must say. Sets of tasks are masks, and phases are their numbers.
#[derive(Debug, Default, PartialEq)]
struct History {
    live: BTreeMap<(u8, u32), u64>,
    early_readers: u32,
    readers: u32,
}

/// Words with 1 to 6 readers, a few with 12, streams of any length, equal times, and bytes that split
/// their page.
fn traffic(seed: u64) -> Vec<Access> {
    let (mut stream, mut all, mut time) = (random::stream(seed, 0), Vec::new(), 0);
    let mut below = |limit: u64| stream.next_u64() % limit;
    while all.len() < 350_000 {
        let word = if below(20) == 0 { below(HOT_WORDS) } else { below(WORDS) };
        let tasks = if word < HOT_WORDS { 12 } else { 1 + word % 6 };
        let (task, is_byte) = (TaskId(2 + below(tasks) as u32), below(60_000) == 0);
        let kind = [AccessKind::Write, AccessKind::Fetch].get(below(5) as usize).copied();
        let length = if below(1000) == 0 { 1 + below(1500) } else { 1 };
        for word in (word..WORDS).take(length as usize) {
            time += below(3);
            all.push(Access {
                time: Time::from_ps(time),
                offset: 4 * word,
                size: if is_byte { 1 } else { 4 },
                task,
                job: 0,
                memory: MemoryId(0),
                kind: kind.unwrap_or(AccessKind::Read),
            });
        }
    }
    all
}

/// A byte's history from its accesses, and its live time before `middle`.
fn sweep(accesses: &[&Access], middle: u64) -> (History, u64) {
    let (mut history, mut first_half) = (History::default(), 0);
    let mut earlier_writes = accesses.iter().filter(|it| it.kind.writes()).count();
    let (mut phase, mut readers) = (Phase::Closing, 0);
    for (index, access) in accesses.iter().enumerate().rev() {
        if access.kind.writes() {
            earlier_writes -= 1;
            (phase, readers) =
                (if earlier_writes == 0 { Phase::Opening } else { Phase::Middle }, 0);
            continue;
        }
        readers |= 1 << access.task.0;
        history.readers |= readers;
        let start = index.checked_sub(1).map_or(0, |last| accesses[last].time.as_ps());
        let end = access.time.as_ps();
        if end > start {
            *history.live.entry((phase as u8, readers)).or_default() += end - start;
            first_half += end.min(middle).saturating_sub(start);
        }
    }
    (History { early_readers: readers, ..history }, first_half)
}

#[test]
fn streams_and_shared_cells_in_a_large_working_set_have_the_lifetimes_of_a_backward_sweep() {
    for seed in 0..2 {
        let accesses = traffic(seed);
        let end = accesses.last().unwrap().time.as_ps();
        let length = Duration::from_ps(end);
        let mut tracker = LifetimeTracker::new(1, Some(length));
        accesses.chunks(300).for_each(|batch| tracker.accept(batch));
        assert!(tracker.arena.used() > CACHED_CELLS);
        assert!(tracker.store.shared.len() > CACHED_SHARED_CELLS);
        let (lifetimes, halves) = tracker.finish(Window::once(length));

        let mut by_byte = vec![Vec::new(); 4 * WORDS as usize];
        for access in &accesses {
            let bytes = &mut by_byte[access.offset as usize..][..access.size as usize];
            bytes.iter_mut().for_each(|own| own.push(access));
        }
        let mask = |set: Readers| lifetimes.sets.tasks(set).iter().map(|it| 1 << it.0).sum::<u32>();
        let (mut runs, mut first_half) = (lifetimes.runs(0, length), 0);
        for (offset, own) in (0..).zip(&by_byte).filter(|(_, own)| !own.is_empty()) {
            let run = runs.seek(offset).filter(|run| run.offset <= offset).unwrap();
            let [early_readers, readers] = [run.early_readers, run.readers].map(mask);
            let mut found = History { early_readers, readers, ..History::default() };
            for piece in run.pieces.iter().filter(|piece| piece.readers != Readers::NONE) {
                let key = (piece.phase as u8, mask(piece.readers));
                *found.live.entry(key).or_default() += piece.length.as_ps();
            }
            let (expected, early) = sweep(own, end / 2);
            assert_eq!(found, expected, "seed {seed}, offset {offset}");
            first_half += early;
        }
        assert_eq!(halves.first, first_half as f64 / (end / 2) as f64);
    }
}
