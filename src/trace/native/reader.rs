//! Reads our own trace format, and checks each block's checksum.

use std::io::{self, Read};

use super::{
    AUDIT, CLOCK, KINDS, MAGIC, MAX_BLOCK, NAME, NEW_JOB, NEW_SIZE, NEW_TASK, NativeHeader,
    VERSION, VERSION_WITHOUT_AUDIT, checksum, unzigzag,
};
use crate::error::{Error, Result, refuse};
use crate::file::varint;
use crate::trace::record::TraceRecord;
use crate::trace::stream::{ByteStream, unreadable};
use crate::trace::{Intake, TaskId, Window};
use crate::units::{Address, Time};

pub(in crate::trace) struct TraceReader {
    stream: ByteStream,
    block: Vec<u8>,
    /// The window of the simulation that wrote the trace, if one did.
    pub(in crate::trace) simulated: Option<Window>,
}

fn damaged() -> Error {
    Error::new("the trace is damaged or cut short").fix("write it again").option("trace_out")
}

impl TraceReader {
    pub(in crate::trace) fn new(stream: ByteStream) -> Result<Self> {
        let mut reader = Self { stream, block: Vec::new(), simulated: None };
        reader.fill(MAGIC.len() + 1)?;
        match reader.block[MAGIC.len()] {
            VERSION_WITHOUT_AUDIT | VERSION => reader.next_block()?,
            other => {
                let cause =
                    format!("this release reads trace formats up to {VERSION}, not {other}");
                return refuse(cause, "upgrade derate");
            }
        }
        let header: NativeHeader = serde_json::from_slice(&reader.block).map_err(|_| damaged())?;
        Ok(Self { simulated: header.simulated, ..reader })
    }

    fn fill(&mut self, length: usize) -> Result<()> {
        self.block.resize(length, 0);
        self.stream.read_exact(&mut self.block).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged(),
            _ => unreadable(&error),
        })
    }

    fn next_block(&mut self) -> Result<()> {
        self.fill(8)?;
        let (&[length, sum], _) = self.block.as_chunks::<4>() else { return Err(damaged()) };
        match u32::from_le_bytes(length) as usize {
            length @ ..=MAX_BLOCK => self.fill(length)?,
            _ => return Err(damaged()),
        }
        if checksum(&self.block) == sum { Ok(()) } else { Err(damaged()) }
    }

    pub(in crate::trace) fn read(&mut self, intake: &mut Intake<'_>) -> Result<()> {
        let mut record = TraceRecord::BLANK;
        let mut number = 0u64;
        loop {
            self.next_block()?;
            if self.block.is_empty() {
                // More bytes would be a second trace, which would otherwise be dropped unseen.
                return self.fill(1).err().map(drop).ok_or_else(damaged);
            }
            let mut bytes = &self.block[..];
            while let Some(&tag) = bytes.split_off_first() {
                if tag >= 0x20 {
                    take_note(tag, &mut bytes, intake).ok_or_else(damaged)?;
                    continue;
                }
                let task = take_access(tag, &mut bytes, &mut record);
                if task.is_none_or(|task| task >= intake.names.len()) {
                    return Err(damaged());
                }
                number += 1;
                intake.take(record).map_err(|error| error.during(format!("access {number}")))?;
            }
        }
    }
}

/// Takes a record that is not an access.
fn take_note(tag: u8, bytes: &mut &[u8], intake: &mut Intake<'_>) -> Option<()> {
    match tag {
        NAME => drop(intake.names.intern(varint::take_block(bytes)?).ok()?),
        CLOCK => intake.note_clock(varint::take(bytes)?.max(1), varint::take(bytes)? == 1),
        AUDIT => intake.audit = serde_json::from_slice(varint::take_block(bytes)?).ok()?,
        _ => return None,
    }
    Some(())
}

/// Applies the changes of one access to `record`, and returns the number of its task.
#[inline]
fn take_access(tag: u8, bytes: &mut &[u8], record: &mut TraceRecord) -> Option<usize> {
    record.kind = KINDS[usize::from(tag & 3)];
    record.time = Time::from_ps(record.time.as_ps().wrapping_add(unzigzag(varint::take(bytes)?)));
    let follows = record.address.0.wrapping_add(record.size);
    record.address = Address(follows.wrapping_add(unzigzag(varint::take(bytes)?)));
    if tag & NEW_SIZE != 0 {
        record.size = varint::take(bytes)?;
    }
    if tag & NEW_TASK != 0 {
        record.task = TaskId(varint::take(bytes)?.try_into().ok()?);
    }
    if tag & NEW_JOB != 0 {
        record.job = varint::take(bytes)?.try_into().ok()?;
    }
    Some(record.task.0 as usize)
}
