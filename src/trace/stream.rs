//! The bytes of a trace file, with any gzip or zstd compression taken off or put on.

use std::io::{self, BufWriter, Cursor, Read, Write};
use std::path::Path;
use std::sync::Arc;

use flate2::write::GzEncoder;

use crate::error::Error;
use crate::file::AtomicFile;
use crate::progress::Meter;

pub(super) type ByteStream = Box<dyn Read + Send>;

const MAX_COMPRESSIONS: usize = 2;

pub(super) fn unreadable(error: &io::Error) -> Error {
    Error::new(format!("cannot read the trace: {error}"))
        .fix("check that it is a file, and neither cut short nor damaged")
}

/// Counts the bytes that are read, and fails once the caller has cancelled.
pub(super) struct Metered<R> {
    pub(super) stream: R,
    pub(super) meter: Arc<Meter>,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stream.read(buffer);
        let count = *read.as_ref().unwrap_or(&0) as u64;
        self.meter.add(count).map_err(|_| io::Error::other("it was cancelled")).and(read)
    }
}

/// The first bytes of a stream, and the stream with them put back.
fn peek(mut stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
    let mut start = Vec::new();
    stream.by_ref().take(16).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// The first 16 bytes of what a stream unpacks to, and all of that.
pub(super) fn decompress(stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
    let (mut start, mut stream) = peek(stream)?;
    for _ in 0..MAX_COMPRESSIONS {
        (start, stream) = match start[..] {
            [0x1f, 0x8b, ..] => peek(Box::new(flate2::read::MultiGzDecoder::new(stream)))?,
            // The second is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                peek(Box::new(zstd::Decoder::new(stream)?))?
            }
            _ => break,
        };
    }
    Ok((start, stream))
}

/// The file behind a writer, compressed if its name asks for it.
pub(super) enum CompressedFile {
    Plain(BufWriter<AtomicFile>),
    Gzip(GzEncoder<AtomicFile>),
    Zstd(zstd::Encoder<'static, AtomicFile>),
}

impl CompressedFile {
    pub(super) fn new(path: &Path, file: AtomicFile) -> io::Result<Self> {
        Ok(match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Self::Gzip(GzEncoder::new(file, flate2::Compression::fast())),
            Some("zst") => Self::Zstd(zstd::Encoder::new(file, 0)?),
            _ => Self::Plain(BufWriter::new(file)),
        })
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(file) => file.write_all(bytes),
            Self::Gzip(file) => file.write_all(bytes),
            Self::Zstd(file) => file.write_all(bytes),
        }
    }

    pub(super) fn finish(self) -> io::Result<AtomicFile> {
        match self {
            Self::Plain(file) => Ok(file.into_inner()?),
            Self::Gzip(file) => file.finish(),
            Self::Zstd(file) => file.finish(),
        }
    }
}
