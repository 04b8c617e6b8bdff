//! Duplication: the check bits are a copy of the data, and the decoder compares the two.

use std::sync::Arc;

use super::{CodeFamily, Codec, DecoderStatus};

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "duplication",
    aliases: &[],
    description: "Two copies, compared.",
    build: |data_bits| Arc::new(Duplication { data_bits }),
};

struct Duplication {
    data_bits: u32,
}

impl Codec for Duplication {
    fn data_bits(&self) -> u32 {
        self.data_bits
    }

    fn check_bits(&self) -> u32 {
        self.data_bits
    }

    fn encode(&self, data: &[u8], check: &mut [u8]) {
        check.copy_from_slice(data);
    }

    fn decode(&self, data: &mut [u8], check: &[u8]) -> DecoderStatus {
        if data == check { DecoderStatus::Clean } else { DecoderStatus::Detected }
    }
}
