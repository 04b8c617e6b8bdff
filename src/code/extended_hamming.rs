//! Hamming's code with a parity bit over the whole word, which raises its distance from 3 to 4.

use std::sync::Arc;

use super::linear::{LinearCode, extended};
use super::{CodeFamily, hamming};

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "extended-hamming",
    aliases: &[],
    description: "Hamming's code with a parity bit, which corrects one flip and detects two.",
    build: |bits| Arc::new(LinearCode::of_family(bits, &extended(hamming::columns(bits)))),
};
