//! Measures the share of live time that lies in intervals shorter than the global quantum. Temporal
//! decoupling blurs those.

use crate::page_map::PageMap;
use crate::trace::{Access, Sink};
use crate::units::Duration;

/// Bytes that are allocated together.
const BLOCK: u64 = 16;
/// Bytes that are nearly always touched together.
const WORD: usize = 4;

/// A sink that keeps each byte's last access. It does nothing while `quantum` is zero.
pub(crate) struct SubQuantumShare {
    pub(crate) quantum: Duration,
    /// By memory, each byte's last access in picoseconds.
    touched: Vec<PageMap<[u64; BLOCK as usize]>>,
    /// The live time in bytes times picoseconds, and the part of it in short intervals.
    live: u128,
    brief: u128,
}

impl SubQuantumShare {
    pub(crate) fn new(memories: usize, quantum: Duration) -> Self {
        Self { quantum, touched: vec![PageMap::default(); memories], live: 0, brief: 0 }
    }

    pub(crate) fn share(&self) -> f64 {
        if self.live == 0 { 0.0 } else { self.brief as f64 / self.live as f64 }
    }
}

/// Gives `count` each gap that a read ends, with its bytes.
#[inline(always)]
fn touch_word(word: &mut [u64; WORD], access: &Access, count: &mut impl FnMut(u64, usize)) {
    let now = access.time.as_ps();
    match std::mem::replace(word, [now; WORD]) {
        _ if access.kind.writes() => {}
        [a, b, c, d] if a == b && b == c && c == d => count(now - a, WORD),
        times => times.iter().for_each(|last| count(now - last, 1)),
    }
}

impl Sink for SubQuantumShare {
    fn accept(&mut self, accesses: &[Access]) {
        let (quantum, mut live, mut brief) = (self.quantum.as_ps(), 0, 0);
        let mut count = |gap: u64, bytes: usize| {
            let exposure = u128::from(gap) * bytes as u128;
            live += exposure;
            brief += if gap < quantum { exposure } else { 0 };
        };
        for access in accesses.iter().take_while(|_| quantum > 0) {
            let (now, end) = (access.time.as_ps(), access.offset + u64::from(access.size));
            let (blocks, mut offset) =
                (&mut self.touched[usize::from(access.memory.0)], access.offset);
            if access.size as usize == WORD && offset.is_multiple_of(WORD as u64) {
                let (words, _) = blocks.entry(offset / BLOCK).as_chunks_mut::<WORD>();
                touch_word(&mut words[(offset % BLOCK) as usize / WORD], access, &mut count);
                continue;
            }
            while offset < end {
                let (first, size) = (offset % BLOCK, (BLOCK - offset % BLOCK).min(end - offset));
                let bytes = &mut blocks.entry(offset / BLOCK)[first as usize..][..size as usize];
                let (words, rest) = bytes.as_chunks_mut::<WORD>();
                words.iter_mut().for_each(|word| touch_word(word, access, &mut count));
                for byte in rest {
                    let last = std::mem::replace(byte, now);
                    count(if access.kind.writes() { 0 } else { now - last }, 1);
                }
                offset += size;
            }
        }
        self.live += live;
        self.brief += brief;
    }
}
