//! Opens a trace, whatever its compression, encoding and format.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::lines::LineReader;
use super::waveform::{fst, vcd};
use super::{Intake, SramPort, Window, csv, native, tarmac};
use crate::error::{Error, Result};
use crate::file::text;

type ByteStream = Box<dyn Read + Send>;

/// Lines of title or banner that may come before a header or a first record.
const MAX_PREAMBLE: usize = 10_000;
const MAX_COMPRESSIONS: usize = 2;

pub(crate) struct TraceFile {
    name: String,
    format: TraceFormat,
}

enum TraceFormat {
    Csv(LineReader, csv::CsvLayout),
    Tarmac(LineReader),
    Vcd(LineReader),
    Fst(File),
    Native(native::TraceReader),
}

impl TraceFile {
    /// Opens a file, or standard input for `-`, and reads far enough to know its format.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new("standard input".to_owned(), Box::new(io::stdin()));
        }
        let file = File::open(path).map_err(|error| {
            Error::io("read", path, &error)
                .fix("check the name; a workload's `trace` is relative to the workload file")
        })?;
        let (name, mut start) = (path.display().to_string(), [0; 16]);
        if file.read_exact_at(&mut start, 0).is_ok() && fst::is_plain(&start) {
            return Ok(Self { name, format: TraceFormat::Fst(file) });
        }
        Self::new(name, Box::new(file))
    }

    pub(crate) fn new(name: String, stream: ByteStream) -> Result<Self> {
        let format = recognise(&name, stream).map_err(|error| error.in_file(&name))?;
        Ok(Self { name, format })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The window of the simulation that wrote this trace, if one did.
    pub(crate) fn simulated(&self) -> Option<Window> {
        match &self.format {
            TraceFormat::Native(reader) => reader.simulated(),
            _ => None,
        }
    }

    /// Streams every access into `intake`. Only a waveform needs `ports`.
    pub(crate) fn read(&mut self, ports: &[SramPort], intake: &mut Intake<'_>) -> Result<()> {
        let (result, lines) = match &mut self.format {
            TraceFormat::Vcd(_) | TraceFormat::Fst(_) if ports.is_empty() => {
                return Err(Error::new("a waveform needs the names of the SRAM's signals")
                    .in_file(&self.name)
                    .fix("add them as in --signals clock=clk,enable=cs,write=we,address=addr"));
            }
            TraceFormat::Vcd(lines) => (vcd::read(lines, ports, intake), lines),
            TraceFormat::Fst(file) => {
                return fst::read(file, ports, intake).map_err(|error| error.in_file(&self.name));
            }
            TraceFormat::Csv(lines, layout) => (csv::read(lines, layout, intake), lines),
            TraceFormat::Tarmac(lines) => (tarmac::read(lines, intake), lines),
            TraceFormat::Native(reader) => {
                return reader.read(intake).map_err(|error| error.in_file(&self.name));
            }
        };
        result.map_err(|error| lines.blame(&self.name, error))
    }
}

pub(super) fn unreadable(error: &io::Error) -> Error {
    Error::new(format!("cannot read the trace: {error}"))
        .fix("check that it is a file, and neither cut short nor damaged")
}

/// The first bytes of a stream, and the stream with them put back.
fn peek(mut stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
    let mut start = Vec::new();
    stream.by_ref().take(16).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

fn decompress(stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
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

fn recognise(name: &str, stream: ByteStream) -> Result<TraceFormat> {
    let (start, mut stream) = decompress(stream).map_err(|error| unreadable(&error))?;
    if start.starts_with(native::MAGIC) {
        return native::TraceReader::new(stream).map(TraceFormat::Native);
    }
    if fst::recognises(&start) {
        return fst::unpack(&start, stream)
            .map(TraceFormat::Fst)
            .map_err(|error| unreadable(&error));
    }
    refuse_foreign(&start)?;
    if let Some(encoding) = text::evident_encoding(&start) {
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding((encoding != UTF_8).then_some(encoding));
        stream = Box::new(decoder.utf8_passthru(true).strip_bom(true).build(stream));
    }
    let mut lines = LineReader::new(stream);
    let (mut near_miss, mut preamble) = (None, Vec::<Vec<u8>>::new());
    for _ in 0..MAX_PREAMBLE {
        if !lines.advance().map_err(|error| lines.blame(name, error))? {
            break;
        }
        if vcd::recognises(lines.current()) {
            return Ok(TraceFormat::Vcd(lines));
        }
        match csv::CsvLayout::from_header(lines.current()) {
            Some(Ok(layout)) => {
                let Some(row) =
                    preamble.iter().position(|line| !line.starts_with(b"#") && layout.is_row(line))
                else {
                    return Ok(TraceFormat::Csv(lines, layout));
                };
                let error = Error::new(format!(
                    "line {} is an access, and stands above this header",
                    row + 1
                ));
                return Err(lines.blame(name, error.fix("move the header to the top")));
            }
            Some(Err(error)) => near_miss = Some(lines.blame(name, error)),
            None if tarmac::recognises(lines.current()) => return Ok(TraceFormat::Tarmac(lines)),
            None => {}
        }
        preamble.push(lines.current().iter().copied().take(512).collect());
    }
    Err(near_miss.unwrap_or_else(|| {
        Error::new("this is not a trace in a known format: CSV, Tarmac, VCD, FST or derate's own")
            .fix("a CSV trace needs a header, such as `time_ns,op,address,size,task`")
    }))
}

fn refuse_foreign(start: &[u8]) -> Result<()> {
    let (what, fix) = match start {
        [] => ("empty", "check the program that wrote it"),
        [b'P', b'K', 3, 4, ..] => ("a zip file or a spreadsheet", "unpack it, or save it as CSV"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("packed with xz", "pipe `xzcat` into `--trace -`"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
            ("packed with bzip2", "pipe `bzcat` into `--trace -`")
        }
        _ => return Ok(()),
    };
    Err(Error::new(format!("the trace is {what}")).fix(fix))
}
