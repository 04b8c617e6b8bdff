//! Writes our own trace format, from a simulation or from another trace as it is being read.

use std::io;
use std::path::{Path, PathBuf};

use super::{
    AUDIT, BLOCK, CLOCK, KINDS, MAGIC, NAME, NEW_JOB, NEW_SIZE, NEW_TASK, NativeHeader, VERSION,
    VERSION_WITHOUT_AUDIT, checksum, zigzag,
};
use crate::error::{Error, Result};
use crate::file::{AtomicFile, varint};
use crate::spec::platform::MemoryLayout;
use crate::trace::audit::AuditResult;
use crate::trace::{Access, Sink, TaskNames, Window, record::TraceRecord, stream::CompressedFile};

pub(crate) struct TraceWriter {
    path: PathBuf,
    /// Holds the first failure until [`finish`](Self::finish), since a sink cannot return one.
    file: io::Result<CompressedFile>,
    block: Vec<u8>,
    last: TraceRecord,
    /// How many tasks the file has names for.
    named: usize,
    /// By memory.
    layouts: Vec<MemoryLayout>,
    version: u8,
}

impl TraceWriter {
    pub(crate) fn create(
        path: &Path,
        simulated: Option<Window>,
        layouts: Vec<MemoryLayout>,
    ) -> Result<Self> {
        let mut writer = Self {
            path: path.to_owned(),
            file: CompressedFile::new(path, AtomicFile::create(path)?),
            block: serde_json::to_vec(&NativeHeader { simulated }).expect("a header is plain data"),
            last: TraceRecord::BLANK,
            named: TaskNames::new().len(),
            layouts,
            version: if simulated.is_some() { VERSION_WITHOUT_AUDIT } else { VERSION },
        };
        writer.write(&[MAGIC, &[writer.version]].concat());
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

    pub(in crate::trace) fn note_clock(&mut self, hertz: u64, assumed: bool) {
        self.block.push(CLOCK);
        varint::put(&mut self.block, hertz);
        varint::put(&mut self.block, assumed.into());
    }

    pub(crate) fn note_audit(&mut self, audit: &AuditResult) {
        if self.version != VERSION_WITHOUT_AUDIT {
            self.make_room();
            self.block.push(AUDIT);
            let json = serde_json::to_vec(audit).expect("a result is plain data");
            varint::put_block(&mut self.block, &json);
        }
    }

    pub(in crate::trace) fn put(&mut self, record: TraceRecord) {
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
            let (layout, end) = (self.layouts[usize::from(memory.0)], offset + u64::from(size));
            let mut offset = offset;
            while offset < end {
                let (address, size) =
                    (layout.address_of(offset), layout.consecutive(offset).min(end - offset));
                self.put(TraceRecord { time, address, size, kind, task, job });
                offset += size;
            }
        }
    }
}
