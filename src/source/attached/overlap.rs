//! Puts transactions that were in flight together into an order that errs on the safe side.
//!
//! A target may do its work at any moment between a request and its response. Take a slow read that
//! starts at 0 ns, and a write to the same word that starts at 5 ns and ends first. In the order of
//! their responses, the old value would look dead although the read has returned it.
//!
//! So a write counts at its earliest, and a read at its latest. A read that overlaps a write to the
//! same bytes counts before that write too, unless its value shows that it came after.
//! To place a write at its start, everything after that start is held back until the write, and
//! each read that overlaps it, has ended.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::trace::Access;
use crate::trace::audit::{Agreement, ValueAudit, Values};
use crate::units::Time;

/// With this many places held back, all are released, as if each open transaction began anew.
const MAX_HELD: usize = 1 << 16;
/// The number of an access that was not announced, and so took no time.
const INSTANT: u32 = 0;

/// The accesses at one place in the stream.
struct Place {
    time: Time,
    /// Reads of the value that the write at this place replaces.
    before: Vec<Access>,
    own: SmallVec<[Access; 1]>,
}

/// A write to some of the bytes of an open read, in flight at the same time.
#[derive(Clone, Copy)]
struct CrossingWrite {
    place: u64,
    request: Access,
    /// Once it has ended, how its data compared with what its bytes held before.
    change: Option<Agreement>,
}

/// The part of a transaction in flight that lies in one memory.
struct OpenTransaction {
    number: u32,
    request: Access,
    /// For a write, its place in the stream.
    place: u64,
    /// For a read, the writes that it may have come before.
    writes: Vec<CrossingWrite>,
    /// Whether it has overlapped a write that is not listed. Its value then tells nothing.
    is_ambiguous: bool,
}

pub(super) struct OverlapOrder {
    open: Vec<OpenTransaction>,
    held: VecDeque<Place>,
    /// How many places have been released.
    released: u64,
    /// The transaction whose accesses are coming now.
    ending: u32,
    /// For a campaign, the `job` of each read that has overlapped a write.
    pub(super) crossed_reads: Option<FxHashSet<u32>>,
}

/// The part of `access` that `other` touches too.
fn common_part(access: &Access, other: &Access) -> Option<Access> {
    let end = |it: &Access| it.offset + u64::from(it.size);
    let (offset, end) = (access.offset.max(other.offset), end(access).min(end(other)));
    (access.memory == other.memory && offset < end).then(|| Access {
        offset,
        size: (end - offset) as u32,
        ..*access
    })
}

impl OverlapOrder {
    pub(super) fn new(for_campaign: bool) -> Self {
        let crossed_reads = for_campaign.then(FxHashSet::default);
        Self {
            open: Vec::new(),
            held: VecDeque::new(),
            released: 0,
            ending: INSTANT,
            crossed_reads,
        }
    }

    /// Whether nothing is in flight or held back, so that an access can go straight on.
    #[inline(always)]
    pub(super) fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// Adds a place at the end. A write that was timed later than that moves back to it.
    fn add_place(&mut self, time: Time) -> u64 {
        let later = self.held.iter_mut().rev().take_while(|place| place.time > time);
        later.for_each(|place| place.time = time);
        self.held.push_back(Place { time, before: Vec::new(), own: SmallVec::new() });
        self.released + self.held.len() as u64 - 1
    }

    fn place(&mut self, place: u64) -> &mut Place {
        &mut self.held[(place - self.released) as usize]
    }

    /// Takes the request of a transaction.
    pub(super) fn begin(&mut self, number: u32, request: Access) {
        let place = if request.kind.writes() { self.add_place(request.time) } else { u64::MAX };
        let mut new =
            OpenTransaction { number, request, place, writes: Vec::new(), is_ambiguous: false };
        let crossing = |it: &OpenTransaction| CrossingWrite {
            place: it.place,
            request: it.request,
            change: None,
        };
        for other in self.open.iter_mut().filter(|it| common_part(&it.request, &request).is_some())
        {
            match (other.request.kind.writes(), request.kind.writes()) {
                (true, true) => (other.is_ambiguous, new.is_ambiguous) = (true, true),
                (true, false) => new.writes.push(crossing(other)),
                (false, true) => other.writes.push(crossing(&new)),
                (false, false) => {}
            }
        }
        self.open.push(new);
    }

    /// The accesses from here on are those of this transaction.
    pub(super) fn ending(&mut self, number: u32) {
        self.ending = number;
    }

    /// There are no more. A transaction that failed has had none.
    pub(super) fn ended(&mut self) {
        let number = std::mem::replace(&mut self.ending, INSTANT);
        self.open.retain(|open| open.number != number);
    }

    /// Takes an access that has taken effect, at its latest time, and hands it to the audit.
    pub(super) fn take(&mut self, access: Access, values: Values<'_>, audit: &mut ValueAudit) {
        let announced = self.open.iter().position(|open| {
            open.number == self.ending && common_part(&open.request, &access).is_some()
        });
        let index = announced.unwrap_or_else(|| {
            self.begin(INSTANT, access);
            self.open.len() - 1
        });
        match access.kind.writes() {
            true => self.write(index, access, values, audit),
            false => self.read(index, access, values, audit),
        }
        self.open.truncate(if announced.is_some() { usize::MAX } else { index });
    }

    fn write(&mut self, index: usize, access: Access, values: Values<'_>, audit: &mut ValueAudit) {
        let OpenTransaction { place, is_ambiguous, request, .. } = self.open[index];
        let is_plain = access.size == request.size && !is_ambiguous;
        let change =
            Some(if is_plain { audit.compare(&access, values) } else { Agreement::Unknown });
        let writes = self.open.iter_mut().flat_map(|open| &mut open.writes);
        writes.filter(|write| write.place == place).for_each(|write| write.change = change);
        audit.take(&access, if is_ambiguous { Values::Unknown } else { values });
        self.place(place).own.push(access);
    }

    fn read(&mut self, index: usize, access: Access, values: Values<'_>, audit: &mut ValueAudit) {
        let open = &self.open[index];
        let writes = open.writes.iter().filter(|it| common_part(&access, &it.request).is_some());
        let writes = Vec::from_iter(writes.copied());
        if writes.is_empty() && !open.is_ambiguous {
            audit.take(&access, values);
        } else {
            self.crossed_reads.iter_mut().for_each(|jobs| jobs.extend([access.job]));
            let is_settled = match writes[..] {
                [write] => has_read_new(&access, &write, audit.compare(&access, values)),
                _ => false,
            };
            if open.is_ambiguous || !is_settled {
                self.read_before(&access, &writes);
            }
        }
        // Even a read of the old value counts here, since the write may have come as late as this.
        let place = self.add_place(access.time);
        self.place(place).own.push(access);
    }

    fn read_before(&mut self, read: &Access, writes: &[CrossingWrite]) {
        self.crossed_reads
            .iter_mut()
            .for_each(|jobs| jobs.extend(writes.first().map(|_| read.job)));
        for write in writes {
            self.place(write.place).before.extend(common_part(read, &write.request));
        }
    }

    /// Makes the bytes of every write in flight unknown to the audit.
    pub(super) fn forget_open_writes(&self, audit: &mut ValueAudit) {
        let writes = self.open.iter().filter(|open| open.request.kind.writes());
        writes.for_each(|open| audit.take(&open.request, Values::Unknown));
    }

    /// Passes on the accesses that no open transaction can come before. None is later than `now`.
    pub(super) fn release(&mut self, stream: &mut Vec<Access>, now: Time) {
        if self.held.len() >= MAX_HELD {
            return self.release_all(stream, now);
        }
        let places = self
            .open
            .iter()
            .flat_map(|open| open.writes.iter().map(|write| write.place).chain([open.place]));
        let needed = places.min().unwrap_or(u64::MAX);
        while self.released < needed
            && let Some(place) = self.held.pop_front()
        {
            stream.extend(place.into_accesses(now));
            self.released += 1;
        }
    }

    /// Passes on everything. Each open read may have read the old values, and each open write is
    /// placed anew at `now`.
    pub(super) fn release_all(&mut self, stream: &mut Vec<Access>, now: Time) {
        let open = std::mem::take(&mut self.open);
        open.iter().for_each(|one| self.read_before(&one.request, &one.writes));
        let held = std::mem::take(&mut self.held);
        self.released += held.len() as u64;
        stream.extend(held.into_iter().flat_map(|place| place.into_accesses(now)));
        for OpenTransaction { number, request, writes, is_ambiguous, .. } in open {
            self.begin(number, Access { time: now, ..request });
            let again = self.open.last_mut().expect("it has just begun");
            again.is_ambiguous |= is_ambiguous || !writes.is_empty();
        }
    }

    /// Ends the stream at `end`. A read that is still in flight counts there, and a write does not.
    pub(super) fn finish(&mut self, stream: &mut Vec<Access>, end: Time) {
        self.release_all(stream, end);
        let requests = self.open.drain(..).map(|open| open.request);
        stream.extend(requests.filter(|request| !request.kind.writes()));
    }
}

impl Place {
    fn into_accesses(self, latest: Time) -> impl Iterator<Item = Access> {
        let time = self.time.min(latest);
        self.before.into_iter().chain(self.own).map(move |access| Access { time, ..access })
    }
}

/// Whether the data of a `read` shows that it came after the one write that it has overlapped.
/// `agreement` compares it with what the bytes hold now, which is the new value once that write
/// has ended.
fn has_read_new(read: &Access, write: &CrossingWrite, agreement: Agreement) -> bool {
    let is_same = (read.offset, read.size) == (write.request.offset, write.request.size);
    is_same
        && matches!(
            (write.change, agreement),
            (None, Agreement::Different) | (Some(Agreement::Different), Agreement::Same)
        )
}
