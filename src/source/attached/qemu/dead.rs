//! Finds the times in which each byte seems dead, so that a further run can invert it then.
//!
//! A byte seems dead from an access to the next if that is a write, before its first access if that
//! is a write, and after its last. If the run with all those bytes inverted is the same, no hidden
//! read of them has changed it. The outputs are left alone, since the outside world reads them.

use indexmap::IndexMap;

use super::flip;
use crate::bridge::GuestFlip;
use crate::error::{Result, refuse};
use crate::page_map::{PAGE_BYTES, PAGE_SHIFT, PageMap, pages_of};
use crate::source::System;
use crate::source::attached::is_audited;
use crate::source::attached::ports::DecodedAccess;
use crate::spec::Platform;
use crate::spec::platform::Memory;
use crate::units::{Address, AddressRange, Time};

/// The flips of one run, which then take about 500 MB.
const MAX_FLIPS: usize = 20_000_000;
/// The most bytes in one.
const MAX_FLIP_BYTES: u64 = 1 << 30;
/// In place of a byte's last access, this says that it belongs to an output.
const OUTPUT: u64 = u64::MAX;
const ALL_BITS: u8 = u8::MAX;

pub(in crate::source::attached) struct DeadBytes<'a> {
    platform: &'a Platform,
    /// The accesses so far, the time of the last, and how many came before that time.
    count: u64,
    now: Time,
    earlier: u64,
    /// By home address, the number of accesses up to and with the last to each byte.
    touched: PageMap<Vec<u64>>,
    flips: Vec<GuestFlip>,
}

/// Adds a flip for each stretch of bytes that has had the same last access, if that is among the
/// first `count`. `touched` starts at the address `first`.
fn add_flips(
    flips: &mut Vec<GuestFlip>,
    memory: &Memory,
    mut first: u64,
    touched: &[u64],
    count: u64,
) {
    for stretch in touched.chunk_by(|one, next| one == next) {
        let bytes = AddressRange::between(Address(first), Address(first + stretch.len() as u64));
        flips.extend((stretch[0] <= count).then(|| flip(memory, bytes, ALL_BITS, stretch[0])));
        first = bytes.end().0;
    }
}

impl<'a> DeadBytes<'a> {
    pub(in crate::source::attached) fn new(system: &'a System) -> Self {
        let (platform, touched, flips) = (&system.platform, PageMap::default(), Vec::new());
        let mut dead = Self { platform, count: 0, now: Time::ZERO, earlier: 0, touched, flips };
        for object in system.workload.objects.values().filter(|object| object.is_output()) {
            for (page, bytes) in pages_of(object.span.base().0, object.span.size() as usize) {
                Self::page(&mut dead.touched, page)[bytes].fill(OUTPUT);
            }
        }
        dead
    }

    fn page(touched: &mut PageMap<Vec<u64>>, number: u64) -> &mut [u64] {
        let page = touched.entry(number);
        page.resize(PAGE_BYTES, 0);
        page
    }

    /// Counts an access, before its parts are taken.
    pub(in crate::source::attached) fn count(&mut self, time: Time) -> Result<()> {
        if std::mem::replace(&mut self.now, time) != time {
            self.earlier = self.count;
        }
        self.count += 1;
        if self.flips.len() > MAX_FLIPS {
            let cause = format!(
                "a run that is verified may overwrite data {MAX_FLIPS} times, and this one does so \
                 more often in its first {} accesses",
                self.count
            );
            return refuse(cause, "give the program less to do, or its mode a `duration`");
        }
        Ok(())
    }

    pub(in crate::source::attached) fn take(&mut self, part: &DecodedAccess<'_>) {
        let memory = &self.platform.memories[usize::from(part.access.memory.0)];
        let size = if is_audited(memory) { part.access.size as usize } else { 0 };
        for (page, bytes) in pages_of(part.address.0, size) {
            let first = (page << PAGE_SHIFT) + bytes.start as u64;
            let touched = &mut Self::page(&mut self.touched, page)[bytes];
            if part.access.kind.writes() {
                // The host may read a word and write it in one call, and we hear of both afterwards.
                add_flips(&mut self.flips, memory, first, touched, self.earlier);
            }
            touched.iter_mut().for_each(|last| *last = self.count.max(*last));
        }
    }

    /// All the flips, in order.
    pub(in crate::source::attached) fn finish(mut self) -> Vec<GuestFlip> {
        // The banks of a memory have the same span.
        let memories = self.platform.addressed().values().filter(|memory| is_audited(memory));
        let memories = memories.map(|memory| (memory.span.base(), memory));
        for memory in IndexMap::<_, _>::from_iter(memories).into_values() {
            let (span, mut done) = (memory.span, memory.span.base().0);
            let untouched = |flips: &mut Vec<_>, from: u64, to: u64| {
                for start in (from..to).step_by(MAX_FLIP_BYTES as usize) {
                    let end = Address(to.min(start.saturating_add(MAX_FLIP_BYTES)));
                    flips.push(flip(
                        memory,
                        AddressRange::between(Address(start), end),
                        ALL_BITS,
                        0,
                    ));
                }
            };
            for (number, page) in self.touched.sorted() {
                let first = number << PAGE_SHIFT;
                let whole = AddressRange::new(Address(first), PAGE_BYTES as u64);
                let Some(own) = whole.filter(|it| it.overlaps(span)).map(|it| it.within(span))
                else {
                    continue;
                };
                untouched(&mut self.flips, done, own.base().0);
                let touched = &page[(own.base().0 - first) as usize..][..own.size() as usize];
                add_flips(&mut self.flips, memory, own.base().0, touched, self.count);
                done = own.end().0;
            }
            untouched(&mut self.flips, done, span.end().0);
        }
        self.flips.sort_by_key(|flip| flip.after);
        self.flips
    }
}
