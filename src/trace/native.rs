//! derate's own trace format, version 1.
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

use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::intake::TraceRecord;
use super::source::unreadable;
use super::{Access, AccessKind, Intake, Sink, TaskId, TaskNames, Window};
use crate::error::{Error, Result};
use crate::file::{AtomicFile, varint};
use crate::units::{Address, Time};

pub(super) const MAGIC: &[u8] = b"\x89derate trace\n";
const VERSION: u8 = 1;
const BLOCK: usize = 1 << 16;
const MAX_BLOCK: usize = 1 << 20;

const KINDS: [AccessKind; 4] =
    [AccessKind::Read, AccessKind::Fetch, AccessKind::Write, AccessKind::Load];
const NEW_SIZE: u8 = 1 << 2;
const NEW_TASK: u8 = 1 << 3;
const NEW_JOB: u8 = 1 << 4;
const NAME: u8 = 0x80;
const CLOCK: u8 = 0x81;

#[derive(Serialize, Deserialize)]
struct NativeHeader {
    simulated: Option<Window>,
}

fn zigzag(step: u64) -> u64 {
    (step << 1) ^ ((step as i64) >> 63) as u64
}

fn unzigzag(code: u64) -> u64 {
    (code >> 1) ^ (code & 1).wrapping_neg()
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

/// The file behind a writer, compressed if its name asks for it.
enum CompressedFile {
    Plain(BufWriter<AtomicFile>),
    Gzip(flate2::write::GzEncoder<AtomicFile>),
    Zstd(zstd::Encoder<'static, AtomicFile>),
}

impl CompressedFile {
    fn new(path: &Path, file: AtomicFile) -> io::Result<Self> {
        Ok(match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => {
                Self::Gzip(flate2::write::GzEncoder::new(file, flate2::Compression::fast()))
            }
            Some("zst") => Self::Zstd(zstd::Encoder::new(file, 0)?),
            _ => Self::Plain(BufWriter::new(file)),
        })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(file) => file.write_all(bytes),
            Self::Gzip(file) => file.write_all(bytes),
            Self::Zstd(file) => file.write_all(bytes),
        }
    }

    fn finish(self) -> io::Result<AtomicFile> {
        match self {
            Self::Plain(file) => Ok(file.into_inner()?),
            Self::Gzip(file) => file.finish(),
            Self::Zstd(file) => file.finish(),
        }
    }
}

pub(crate) struct TraceWriter {
    path: PathBuf,
    /// Holds the first failure until [`finish`](Self::finish), since a sink cannot return one.
    file: io::Result<CompressedFile>,
    block: Vec<u8>,
    last: TraceRecord,
    named: usize,
    /// By [`MemoryId`](super::MemoryId).
    bases: Vec<Address>,
}

impl TraceWriter {
    pub(crate) fn create(
        path: &Path,
        simulated: Option<Window>,
        bases: Vec<Address>,
    ) -> Result<Self> {
        let mut writer = Self {
            path: path.to_owned(),
            file: CompressedFile::new(path, AtomicFile::create(path)?),
            block: serde_json::to_vec(&NativeHeader { simulated }).expect("a header is plain data"),
            last: TraceRecord::BLANK,
            named: TaskNames::new().len(),
            bases,
        };
        writer.write(&[MAGIC, &[VERSION]].concat());
        writer.end_block();
        Ok(writer)
    }

    fn write(&mut self, bytes: &[u8]) {
        if let Ok(Err(error)) = self.file.as_mut().map(|file| file.write(bytes)) {
            self.file = Err(error);
        }
    }

    fn end_block(&mut self) {
        let length = (self.block.len() as u32).to_le_bytes();
        self.write(&[&length[..], &checksum(&self.block), &self.block].concat());
        self.block.clear();
    }

    fn make_room(&mut self) {
        if self.block.len() >= BLOCK {
            self.end_block();
        }
    }

    /// Writes the names that the file does not hold yet.
    pub(crate) fn name_tasks(&mut self, names: &TaskNames) {
        while self.named < names.len() {
            self.make_room();
            self.block.push(NAME);
            varint::put_block(&mut self.block, names.name(self.named).as_bytes());
            self.named += 1;
        }
    }

    pub(super) fn note_clock(&mut self, hertz: u64, assumed: bool) {
        self.block.push(CLOCK);
        varint::put(&mut self.block, hertz);
        varint::put(&mut self.block, assumed.into());
    }

    pub(super) fn record(&mut self, record: TraceRecord, names: &TaskNames) {
        self.name_tasks(names);
        self.put(record);
    }

    fn put(&mut self, record: TraceRecord) {
        self.make_room();
        let last = std::mem::replace(&mut self.last, record);
        let changes = [
            (NEW_SIZE, record.size, last.size),
            (NEW_TASK, record.task.0.into(), last.task.0.into()),
            (NEW_JOB, record.job.into(), last.job.into()),
        ];
        let changes = changes.into_iter().filter(|(_, new, old)| new != old);
        let kind = KINDS.iter().position(|&kind| kind == record.kind).unwrap_or(0) as u8;
        self.block.push(changes.clone().fold(kind, |tag, (bit, ..)| tag | bit));
        let follows = last.address.0.wrapping_add(last.size);
        varint::put(&mut self.block, zigzag(record.time.as_ps().wrapping_sub(last.time.as_ps())));
        varint::put(&mut self.block, zigzag(record.address.0.wrapping_sub(follows)));
        changes.for_each(|(_, new, _)| varint::put(&mut self.block, new));
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        if !self.block.is_empty() {
            self.end_block();
        }
        self.end_block();
        let file = self.file.and_then(CompressedFile::finish);
        file.map_err(|error| Error::io("write", &self.path, &error))?.commit()
    }
}

impl Sink for TraceWriter {
    fn accept(&mut self, accesses: &[Access]) {
        for &Access { time, offset, size, task, job, memory, kind } in accesses {
            let address = Address(self.bases[usize::from(memory.0)].0 + offset);
            self.put(TraceRecord { time, address, size: size.into(), kind, task, job });
        }
    }
}

pub(super) struct TraceReader {
    stream: Box<dyn Read + Send>,
    block: Vec<u8>,
    simulated: Option<Window>,
}

fn damaged() -> Error {
    Error::new("the trace is damaged or cut short").fix("write it again with --trace-out")
}

impl TraceReader {
    pub(super) fn new(stream: Box<dyn Read + Send>) -> Result<Self> {
        let mut reader = Self { stream, block: Vec::new(), simulated: None };
        reader.fill(MAGIC.len() + 1)?;
        match reader.block[MAGIC.len()] {
            VERSION => reader.next_block()?,
            other => {
                let cause = format!("this release reads trace format {VERSION}, not {other}");
                return Err(Error::new(cause).fix("upgrade derate"));
            }
        }
        let header: NativeHeader = serde_json::from_slice(&reader.block).map_err(|_| damaged())?;
        Ok(Self { simulated: header.simulated, ..reader })
    }

    pub(super) fn simulated(&self) -> Option<Window> {
        self.simulated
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

    pub(super) fn read(&mut self, intake: &mut Intake<'_>) -> Result<()> {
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
                let known = take_access(tag, &mut bytes, &mut record);
                known
                    .filter(|()| (record.task.0 as usize) < intake.names.len())
                    .ok_or_else(damaged)?;
                number += 1;
                intake.take(record).map_err(|error| error.during(format!("access {number}")))?;
            }
        }
    }
}

fn take_note(tag: u8, bytes: &mut &[u8], intake: &mut Intake<'_>) -> Option<()> {
    match tag {
        NAME => drop(intake.names.spelt(varint::take_block(bytes)?).ok()?),
        CLOCK => intake.note_clock(varint::take(bytes)?.max(1), varint::take(bytes)? == 1),
        _ => return None,
    }
    Some(())
}

#[inline]
fn take_access(tag: u8, bytes: &mut &[u8], record: &mut TraceRecord) -> Option<()> {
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
    Some(())
}
