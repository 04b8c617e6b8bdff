//! When the plugin must invert a fault's bits, so that exactly the right reads get them.
//!
//! The plugin hears of a load only after it has happened, and code is translated before it runs. So
//! the bits are inverted right after the access that precedes the first read which is to get them,
//! and again before a read that is not. Only a run tells where those accesses lie, and each flip may
//! change the run. A schedule is therefore checked while it runs. If a read has got the wrong data,
//! the run is made again with the flips that this one would have needed. That is right up to a
//! later read each time.

use super::{flip, is_register_file};
use crate::bridge::GuestFlip;
use crate::source::fault::ByteLocation;
use crate::source::fault::golden::GoldenAccesses;
use crate::spec::Platform;
use crate::trace::Access;
use crate::units::{Address, AddressRange};

/// One byte of the fault. Its flips are given as the numbers of accesses that precede them.
#[derive(Clone)]
struct ScheduledByte {
    place: ByteLocation,
    bits: u8,
    /// A register is overwritten unseen, so its flip can never be undone.
    is_register: bool,
    planned: Vec<u64>,
    /// How many of those have been made, and whether the bits are inverted now.
    made: usize,
    is_inverted: bool,
    needed: Vec<u64>,
    /// The number of accesses up to and with the last to this byte.
    touched: u64,
    is_overwritten: bool,
}

#[derive(Clone)]
pub(in crate::source::attached) struct FlipSchedule {
    bytes: Vec<ScheduledByte>,
    /// Whether a read has got other data than it should have.
    has_failed: bool,
}

impl ScheduledByte {
    fn new(place: ByteLocation, bits: u8, is_register: bool, planned: Vec<u64>) -> Self {
        let (made, is_inverted, needed, touched, is_overwritten) = Default::default();
        Self {
            place,
            bits,
            is_register,
            planned,
            made,
            is_inverted,
            needed,
            touched,
            is_overwritten,
        }
    }

    /// Takes an access to it, and returns whether that has got the right data.
    fn take(&mut self, number: u64, writes: bool, shows: Option<bool>) -> bool {
        let made = self.planned.partition_point(|&after| after <= number);
        self.is_inverted ^= (made - std::mem::replace(&mut self.made, made)) % 2 == 1;
        let touched = std::mem::replace(&mut self.touched, number + 1);
        if writes {
            self.is_overwritten |= shows.is_some();
            self.is_inverted = false;
            return true;
        }
        let is_wanted = !self.is_overwritten && shows.is_some_and(|it| it || self.is_register);
        if !self.is_overwritten && is_wanted != (self.needed.len() % 2 == 1) {
            self.needed.push(touched);
        }
        is_wanted == self.is_inverted
    }
}

impl FlipSchedule {
    /// The first try for some `wrong` bytes, which are struck before the access `from` of a golden
    /// run. Each of its accesses has its number in the whole run as its job.
    pub(in crate::source::attached) fn new(
        platform: &Platform,
        golden: &GoldenAccesses,
        wrong: &[(ByteLocation, u8)],
        from: u32,
    ) -> Self {
        let bytes = wrong.iter().map(|&(place, bits)| {
            let earlier = golden.touching(place).iter().take_while(|&&number| number < from).last();
            let after = earlier.map_or(0, |&it| u64::from(golden.accesses[it as usize].job) + 1);
            let is_register = is_register_file(&platform.memories[usize::from(place.memory)]);
            ScheduledByte::new(place, bits, is_register, vec![after])
        });
        Self { bytes: bytes.collect(), has_failed: false }
    }

    /// In order.
    pub(in crate::source::attached) fn flips(&self, platform: &Platform) -> Vec<GuestFlip> {
        let flips = self.bytes.iter().flat_map(|byte| {
            let (memory, address) =
                (&platform.memories[usize::from(byte.place.memory)], byte.place.address(platform));
            let bytes = AddressRange::between(address, Address(address.0 + 1));
            byte.planned.iter().map(move |&after| flip(memory, bytes, byte.bits, after))
        });
        let mut flips = Vec::from_iter(flips);
        flips.sort_by_key(|flip| flip.after);
        flips
    }

    /// Takes a part of the run's access with this `number`. `shows` is `None` before the strike, and
    /// then tells whether the access's task is to get the wrong bits.
    #[inline]
    pub(in crate::source::attached) fn take(
        &mut self,
        number: u64,
        access: &Access,
        shows: impl Fn() -> Option<bool>,
    ) {
        for byte in self.bytes.iter_mut().filter(|byte| byte.place.index_in(access).is_some()) {
            self.has_failed |= !byte.take(number, access.kind.writes(), shows());
        }
    }

    /// After a run, the schedule to try next, unless this one was right.
    pub(in crate::source::attached) fn next(self) -> Option<Self> {
        let bytes = self.bytes.into_iter();
        let bytes =
            bytes.map(|it| ScheduledByte::new(it.place, it.bits, it.is_register, it.needed));
        self.has_failed.then(|| Self { bytes: bytes.collect(), has_failed: false })
    }
}
