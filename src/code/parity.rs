//! One parity bit: the parity-check matrix is a single row of ones.

use std::sync::Arc;

use super::CodeFamily;
use super::linear::LinearCode;

pub(super) const FAMILY: CodeFamily = CodeFamily {
    name: "parity",
    aliases: &[],
    description: "One parity bit, which detects an odd number of flips.",
    build: |bits| Arc::new(LinearCode::of_family(bits, &vec![1; bits as usize + 1])),
};
