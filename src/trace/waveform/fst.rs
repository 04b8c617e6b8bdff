//! GTKWave's FST, which Icarus Verilog, Verilator, GHDL and others write. `fst_reader` decodes it.
//!
//! That library trusts its input: [`validate`] first checks every size that it would allocate, and
//! a panic in it is taken for damage.

mod validate;

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use fst_reader::{
    FstFilter, FstHierarchyEntry, FstReader, FstSignalHandle, FstSignalValue, ReadSignalsError,
};

use self::validate::DumpSwitch;
use super::sampler::PortSampler;
use super::signals::SignalTable;
use super::vcd::Timescale;
use crate::error::{Error, Result};
use crate::progress::Meter;
use crate::spec::workload::SramPort;
use crate::trace::stream::unreadable;
use crate::trace::{BATCH, Intake};

/// A header block of 329 bytes.
const PLAIN: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 1, 73];
/// A block that holds the whole file under gzip, after its packed and its unpacked length.
const WRAPPED: &[u8] = &[254, 0, 0];

pub(in crate::trace) fn recognises(start: &[u8]) -> bool {
    is_plain(start) || start.starts_with(WRAPPED)
}

pub(in crate::trace) fn is_plain(start: &[u8]) -> bool {
    start.starts_with(PLAIN)
}

/// The format is read out of order, so what is packed or piped goes to a temporary file.
pub(in crate::trace) fn unpack(start: &[u8], mut stream: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    if start.starts_with(WRAPPED) {
        stream.read_exact(&mut [0; 17])?;
        io::copy(&mut flate2::read::GzDecoder::new(stream), &mut file)?;
    } else {
        io::copy(&mut stream, &mut file)?;
    }
    Ok(file)
}

fn damaged() -> Error {
    Error::new("this FST file is damaged, unfinished or of an unknown kind")
        .fix("let the simulation end, or convert the file with `fst2vcd`")
}

/// Calls the library, whose panics become errors and print nothing.
fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !GUARDED.get() {
                usual(panic);
            }
        }));
    });
    let outer = GUARDED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(call));
    GUARDED.set(outer);
    result.unwrap_or_else(|_| Err(damaged()))
}

type FstFile<'a> = FstReader<BufReader<&'a File>>;

pub(crate) fn read(
    mut file: &File,
    ports: &[SramPort],
    intake: &mut Intake,
    meter: &Meter,
) -> Result<()> {
    let size = file.metadata().map_or(0, |it| it.len());
    meter.reach(0)?;
    meter.expect(size);
    let switches = validate::check(file).ok_or_else(|| {
        let limits = "or is past the limits of 1 GiB in a block and 2²⁵ signals";
        let error = Error::new(format!("{}, {limits}", damaged().cause()));
        error.fix("let the simulation end, dump less, or convert the file with `fst2vcd`")
    })?;
    file.rewind().map_err(|error| unreadable(&error))?;
    let mut reader = guarded(|| FstReader::open(BufReader::new(file)).map_err(|_| damaged()))?;
    let signals = guarded(|| signals(&mut reader, ports))?;
    let mut sampler = PortSampler::new(&signals, ports, intake)?;
    // The file is read out of order, so the share of its time stands for that of its bytes.
    let progress = |share: f64| meter.reach((share * size as f64) as u64);
    guarded(|| changes(&mut reader, &switches, &mut sampler, progress))?;
    sampler.finish()
}

fn signals(reader: &mut FstFile<'_>, ports: &[SramPort]) -> Result<SignalTable> {
    let (mut signals, mut result) = (SignalTable::new(ports), Ok(()));
    let mut take = |entry| match entry {
        FstHierarchyEntry::Scope { name, .. } => signals.enter(&name),
        FstHierarchyEntry::Var { name, length, handle, .. } => {
            signals.declare(&name, length as usize, &handle.get_index().to_le_bytes())
        }
        FstHierarchyEntry::UpScope => {
            signals.leave();
            Ok(())
        }
        _ => Ok(()),
    };
    let read = reader.read_hierarchy(|entry| {
        if result.is_ok() {
            result = take(entry);
        }
    });
    read.map_err(|_| damaged()).and(result).map(|()| signals)
}

fn changes(
    reader: &mut FstFile,
    switches: &[DumpSwitch],
    sampler: &mut PortSampler,
    progress: impl Fn(f64) -> Result<()>,
) -> Result<()> {
    let (end, mut seen) = (reader.get_header().end_time.max(1), 0_u64);
    let exponent = i32::from(reader.get_header().timescale_exponent) + 12;
    let time = |count: u64| Timescale { factor: 1, exponent }.time(count.into());
    let indices = sampler.variables().filter_map(|id| id[..].try_into().ok());
    let handles = indices.map(|index| FstSignalHandle::from_index(usize::from_le_bytes(index)));
    let filter = FstFilter::new(0, u64::MAX, handles.collect());
    let (mut switches, mut last) = (switches.iter().peekable(), None);
    let read = reader.read_signals(&filter, |count, handle, value| {
        seen += 1;
        if seen.is_multiple_of(BATCH as u64) {
            progress(count.min(end) as f64 / end as f64)?;
        }
        while let Some(switch) = switches.next_if(|it| it.at <= count) {
            sampler.advance(time(switch.at))?;
            sampler.switch_dump(switch.on)?;
        }
        match last.replace(count) {
            Some(earlier) if count < earlier => return Err(damaged()),
            Some(same) if count == same => {}
            _ => sampler.advance(time(count))?,
        }
        let bits = if let FstSignalValue::String(bits) = value { bits } else { &[] };
        sampler.change(&handle.get_index().to_le_bytes(), bits)
    });
    read.map_err(|error| match error {
        ReadSignalsError::CallbackError(error) => error,
        ReadSignalsError::ReadError(_) => damaged(),
    })
}
