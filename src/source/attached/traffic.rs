//! Hashes a run's accesses with their times and values, to tell whether another run is the same.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::bridge::ProbeAccess;
use crate::trace::audit::Values;
use crate::units::{Address, Time};

/// With this many checkpoints, every other one is dropped.
const MAX_CHECKPOINTS: usize = 1 << 16;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct TrafficHash(u64);

/// The size, the source and the kind of an access, as the hash takes them.
#[derive(Clone, Copy, Default)]
pub(super) struct AccessShape(u64);

impl AccessShape {
    #[inline(always)]
    pub(super) fn of(access: &ProbeAccess<'_>) -> Self {
        Self(u64::from(access.size) << 32 | u64::from(access.source) << 2 | access.kind as u64)
    }
}

/// The two halves of a full product, XORed. Each bit then depends on all others.
#[inline(always)]
fn mix(word: u64) -> u64 {
    let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

impl TrafficHash {
    #[inline(always)]
    pub(super) fn add(&mut self, access: &ProbeAccess<'_>) {
        let data = match access.values {
            Values::Word(word) => word,
            Values::Bytes(bytes) => FxBuildHasher.hash_one(bytes),
            _ => 0,
        };
        self.add_parts(AccessShape::of(access), access.time, access.address, data);
    }

    #[inline(always)]
    pub(super) fn add_parts(
        &mut self,
        shape: AccessShape,
        time: Time,
        address: Address,
        data: u64,
    ) {
        let place = mix(time.as_ps() ^ address.0.rotate_left(32));
        self.0 = mix(self.0 ^ mix(place ^ data).wrapping_add(shape.0));
    }

    pub(super) fn value(self) -> u64 {
        self.0
    }
}

/// The hash of a run up to some access, and that access's time.
#[derive(Clone, Copy, Default)]
struct Checkpoint {
    accesses: u64,
    hash: TrafficHash,
    time: Time,
}

impl Checkpoint {
    /// Returns whether the access counts. One without bytes only tells that a target has traffic.
    #[inline(always)]
    fn add(&mut self, access: &ProbeAccess<'_>) -> bool {
        if access.size > 0 {
            self.hash.add(access);
            (self.accesses, self.time) = (self.accesses + 1, access.time);
        }
        access.size > 0
    }
}

/// A run's hashes at even intervals, by which another run is stopped soon after it departs from it.
pub(super) struct Checkpoints {
    /// One after every `stride` accesses, which is a power of two.
    all: Vec<Checkpoint>,
    stride: u64,
    last: Checkpoint,
}

impl Checkpoints {
    pub(super) fn new() -> Self {
        Self { all: Vec::new(), stride: 1, last: Checkpoint::default() }
    }

    #[inline(never)]
    pub(super) fn add(&mut self, access: &ProbeAccess<'_>) {
        if self.last.add(access) && self.last.accesses & (self.stride - 1) == 0 {
            self.all.push(self.last);
            if self.all.len() == MAX_CHECKPOINTS {
                self.stride *= 2;
                self.all.retain(|checkpoint| checkpoint.accesses.is_multiple_of(self.stride));
            }
        }
    }
}

/// Holds a run to the checkpoints of an earlier one.
pub(super) struct TrafficComparison<'a> {
    expected: &'a Checkpoints,
    own: Checkpoint,
    /// The last checkpoint at which the two were the same.
    agreed: Checkpoint,
    has_departed: bool,
}

impl<'a> TrafficComparison<'a> {
    pub(super) fn new(expected: &'a Checkpoints) -> Self {
        Self {
            expected,
            own: Checkpoint::default(),
            agreed: Checkpoint::default(),
            has_departed: false,
        }
    }

    pub(super) fn add(&mut self, access: &ProbeAccess<'_>) {
        if self.has_departed || !self.own.add(access) {
            return;
        }
        let Checkpoints { all, stride, last } = self.expected;
        let expected = match self.own.accesses {
            accesses if accesses == last.accesses => last,
            accesses if accesses < last.accesses && accesses & (stride - 1) == 0 => {
                &all[(accesses / stride) as usize - 1]
            }
            _ => return,
        };
        match expected.hash == self.own.hash {
            true => self.agreed = self.own,
            false => self.has_departed = true,
        }
    }

    pub(super) fn has_departed(&self) -> bool {
        self.has_departed
    }

    /// Whether it has repeated every access of the earlier run.
    pub(super) fn is_complete(&self) -> bool {
        self.agreed.accesses == self.expected.last.accesses
    }

    /// Whether it has made more accesses than that.
    pub(super) fn is_longer(&self) -> bool {
        self.own.accesses > self.expected.last.accesses
    }

    /// The time up to which the two are known to be the same.
    pub(super) fn agreed_until(&self) -> Time {
        self.agreed.time
    }
}
