//! derate's own trace format, version 2.
//!
//! After [`MAGIC`] and a version byte come blocks: a 32-bit length, a CRC-32 of the contents (both
//! little-endian) and the contents. The first block is a JSON header, and an empty one ends the
//! file. The others hold records, each opening with a tag byte; numbers are LEB128.
//!
//! - A tag below 0x20 is an access. Bits 0 and 1 are its kind: read, fetch, write or load. The
//!   zigzag steps from the last time and from the end of the last access follow; then size, task
//!   and job, each only if bit 2, 3 or 4 says that it has changed.
//! - 0x80 is the next task's name, behind its length. Tasks 0 and 1 are built in.
//! - 0x81 is the clock that turned cycles into time: hertz, and 1 if it was assumed.
//! - 0x82 is the result of the source's audit, as JSON behind its length. The trace holds no
//!   values, so it could not be audited again. Version 1 lacks this record and is otherwise the
//!   same. The trace of a task graph needs no audit, and still has that version.

pub(super) mod reader;
pub(super) mod writer;

use serde::{Deserialize, Serialize};

use super::{AccessKind, Window};

pub(super) const MAGIC: &[u8] = b"\x89derate trace\n";
const VERSION: u8 = 2;
const VERSION_WITHOUT_AUDIT: u8 = 1;
const BLOCK: usize = 1 << 16;
const MAX_BLOCK: usize = 1 << 20;

const KINDS: [AccessKind; 4] =
    [AccessKind::Read, AccessKind::Fetch, AccessKind::Write, AccessKind::Load];
const NEW_SIZE: u8 = 1 << 2;
const NEW_TASK: u8 = 1 << 3;
const NEW_JOB: u8 = 1 << 4;
const NAME: u8 = 0x80;
const CLOCK: u8 = 0x81;
const AUDIT: u8 = 0x82;

#[derive(Serialize, Deserialize)]
struct NativeHeader {
    simulated: Option<Window>,
}

/// Maps a signed step to a small unsigned number: 0, -1, 1, -2… become 0, 1, 2, 3…
#[inline]
fn zigzag(step: u64) -> u64 {
    (step << 1) ^ ((step as i64) >> 63) as u64
}

#[inline]
fn unzigzag(code: u64) -> u64 {
    (code >> 1) ^ (code & 1).wrapping_neg()
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}
