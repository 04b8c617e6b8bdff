//! Triple modular redundancy: the check bits are two more copies of the data, one after the other.
//! The decoder votes bit by bit, and has no alarm.

use std::sync::Arc;

use super::{CodeFamily, Codec, DecoderStatus, PatternClass};

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "tmr",
    aliases: &[],
    description: "Three copies, voted bit by bit.",
    build: |data_bits| Arc::new(Tmr { data_bits }),
};

struct Tmr {
    data_bits: u32,
}

impl Codec for Tmr {
    fn data_bits(&self) -> u32 {
        self.data_bits
    }

    fn check_bits(&self) -> u32 {
        2 * self.data_bits
    }

    fn encode(&self, data: &[u8], check: &mut [u8]) {
        check.chunks_exact_mut(data.len()).for_each(|copy| copy.copy_from_slice(data));
    }

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        let (seconds, thirds) = check.split_at(data.len());
        let mut dissent = 0;
        for ((first, second), third) in data.iter_mut().zip(seconds).zip(thirds) {
            dissent |= (*first ^ second) | (*first ^ third);
            *first = (*first & (second | third)) | (second & third);
        }
        if dissent == 0 { DecoderStatus::Clean } else { DecoderStatus::Corrected }
    }

    fn classify(&self, cells: &[u32]) -> PatternClass {
        let later_copies = |cell: u32| [cell + self.data_bits, cell + 2 * self.data_bits];
        let outvotes = |&&cell: &&u32| later_copies(cell).iter().any(|copy| cells.contains(copy));
        PatternClass::passed_on(cells.iter().filter(outvotes).map(|cell| cell % self.data_bits / 8))
    }
}
