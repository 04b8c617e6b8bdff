//! The ledger: everything that was recorded of a study's runs, and its file.
//!
//! After [`MAGIC`] and a version byte comes one zstd frame with a checksum. It holds sections, each
//! a name, a version and contents, with LEB128 lengths. A reader passes over names that it does
//! not know.
//!
//! | section | contents |
//! |---|---|
//! | `memories` | JSON: each memory's name, base and size, and its further addresses |
//! | `names` | optional; JSON: the symbols of the ELF file that named a trace's addresses |
//! | `run` | JSON: the [`RunSummary`] of a run, to which the sections up to the next `run` belong |
//! | `lifetimes` | see [`Lifetimes::pack`] |
//! | `words` | one for each memory and size of code word: see [`WordHistories`] |
//! | `sequence` | optional; one for each memory with multi-cell strikes: see [`AccessSequence`] |
//! | `checked` | optional; one for each memory with checked objects: a partial sequence |
//! | `atlas` | optional; JSON: the [`ExposureMap`] |

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{
    AccessSequence, ExposureMap, Lifetimes, Recording, RecordingOrigin, RunSummary, WordHistories,
};
use crate::error::{Error, Result};
use crate::file::{AtomicFile, text, varint};
use crate::spec::workload::RtosLayout;
use crate::trace::TaskNames;
use crate::units::Duration;

const MAGIC: &[u8] = b"\x89derate ledger\n";
const VERSION: u8 = 1;
const SECTION_VERSION: u64 = 1;
/// The most that a file may unpack to.
const MAX_BYTES: u64 = 1 << 32;

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct MemoryShape {
    pub(crate) name: String,
    pub(crate) base: u64,
    pub(crate) size: u64,
    /// Its aliases and the like in words, each after a comma.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) map: String,
}

pub(crate) struct Ledger {
    pub(crate) memories: Vec<MemoryShape>,
    pub(crate) recordings: Vec<Recording>,
}

/// What must be known of a ledger before the workload can be checked.
#[derive(Default)]
pub(crate) struct LedgerOutline {
    /// The contents of its section `names`.
    pub(crate) names: Option<Vec<u8>>,
    /// Whether any run was made on our own kernel or core.
    pub(crate) has_simulation: bool,
    /// What each run has shown of its program's kernel.
    pub(crate) threads: Vec<RtosLayout>,
}

impl LedgerOutline {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut outline = Self::default();
        each_section(path, |name, bytes| {
            if name == b"names" {
                outline.names = Some(bytes.to_vec());
            } else if name == b"run" {
                let RunSummary { origin, rtos, .. } = with_normal_names(bytes)?;
                outline.threads.extend(rtos);
                outline.has_simulation |= matches!(origin, RecordingOrigin::Simulation { .. });
            }
            Some(())
        })?;
        Ok(outline)
    }
}

/// Hands the name and the contents of each section to `take`, which gives `None` for damage.
fn each_section(path: &Path, mut take: impl FnMut(&[u8], &[u8]) -> Option<()>) -> Result<()> {
    const KNOWN: [&[u8]; 8] =
        [b"memories", b"names", b"run", b"lifetimes", b"words", b"sequence", b"checked", b"atlas"];
    let file = File::open(path)
        .map_err(|error| Error::io("read", path, &error).fix("check the file's name"))?;
    let read = || {
        let mut bytes = &unpack(file)?[..];
        while !bytes.is_empty() {
            let name = varint::take_block(&mut bytes).ok_or_else(damaged)?;
            let version = varint::take(&mut bytes).ok_or_else(damaged)?;
            let contents = varint::take_block(&mut bytes).ok_or_else(damaged)?;
            if KNOWN.contains(&name) && version != SECTION_VERSION {
                return Err(newer());
            }
            take(name, contents).ok_or_else(damaged)?;
        }
        Ok(())
    };
    read().map_err(|error| error.in_file(&path.display().to_string()))
}

fn unpack(mut file: impl Read) -> Result<Vec<u8>> {
    let mut start = [0; MAGIC.len() + 1];
    if file.read_exact(&mut start).is_err() || !start.starts_with(MAGIC) {
        let error = Error::new("this is not a ledger");
        return Err(error.fix("save one from an analysis").option("ledger_out"));
    }
    if start[MAGIC.len()] != VERSION {
        return Err(newer());
    }
    let mut bytes = Vec::new();
    let frame = zstd::Decoder::new(file).map_err(|_| damaged())?;
    match frame.take(MAX_BYTES).read_to_end(&mut bytes).map_err(|_| damaged())? as u64 {
        MAX_BYTES => Err(Error::new("the ledger unpacks to more than the limit of 4 GiB")
            .fix("record fewer modes in each ledger, or record it again if it is damaged")),
        _ => Ok(bytes),
    }
}

impl Ledger {
    /// `names` becomes the section of that name.
    pub(crate) fn save(&self, path: &Path, names: Option<&[u8]>) -> Result<()> {
        let file = AtomicFile::create(path)?;
        self.write(file, names).map_err(|error| Error::io("write", path, &error))?.commit()
    }

    fn write<W: Write>(&self, mut file: W, names: Option<&[u8]>) -> io::Result<W> {
        file.write_all(&[MAGIC, &[VERSION]].concat())?;
        let mut frame = zstd::Encoder::new(file, 0)?;
        frame.include_checksum(true)?;
        let mut section = |name: &str, contents: &[u8]| {
            let mut head = Vec::new();
            varint::put_block(&mut head, name.as_bytes());
            varint::put(&mut head, SECTION_VERSION);
            varint::put(&mut head, contents.len() as u64);
            frame.write_all(&head).and_then(|()| frame.write_all(contents))
        };
        section("memories", &serde_json::to_vec(&self.memories)?)?;
        names.into_iter().try_for_each(|names| section("names", names))?;
        for recording in &self.recordings {
            section("run", &serde_json::to_vec(&recording.summary)?)?;
            section("lifetimes", &recording.lifetimes.pack())?;
            recording.words.iter().try_for_each(|words| section("words", &words.pack()))?;
            recording.sequences.iter().try_for_each(|one| section("sequence", &one.pack()))?;
            recording.checked.iter().try_for_each(|one| section("checked", &one.pack()))?;
            if let Some(map) = &recording.map {
                section("atlas", &serde_json::to_vec(map)?)?;
            }
        }
        frame.finish()
    }

    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut ledger = Self { memories: Vec::new(), recordings: Vec::new() };
        let mut summary = None;
        each_section(path, |name, contents| ledger.add(name, contents, &mut summary))?;
        match summary.is_some() || ledger.recordings.is_empty() {
            true => Err(damaged().in_file(&path.display().to_string())),
            false => Ok(ledger),
        }
    }

    /// Adds a section; `None` if it is damaged or out of place. `run` holds a `run` section until
    /// its `lifetimes` follow.
    fn add(&mut self, name: &[u8], bytes: &[u8], run: &mut Option<RunSummary>) -> Option<()> {
        let length = self.recordings.last().map(|last| last.summary.window.length);
        match name {
            b"memories" if length.is_none() => self.memories = with_normal_names(bytes)?,
            b"run" => *run = Some(with_normal_names(bytes)?),
            b"lifetimes" => self.recordings.push(self.recording(run.take()?, bytes)?),
            b"words" => {
                let words = WordHistories::unpack(bytes, self.memories.len(), length?)?;
                self.recordings.last_mut()?.words.push(words);
            }
            b"sequence" | b"checked" => {
                let (is_partial, sizes) = (name == b"checked", self.sizes());
                let Recording { summary, sequences, checked, .. } = self.recordings.last_mut()?;
                let tasks = summary.tasks.len();
                let sequence = AccessSequence::unpack(bytes, is_partial, &sizes, length?, tasks)?;
                if is_partial { checked } else { sequences }.push(sequence);
            }
            b"atlas" => {
                let map: ExposureMap = serde_json::from_slice(bytes).ok()?;
                self.recordings.last_mut()?.map = Some(map.is_sound(length?).then_some(map)?);
            }
            _ => {}
        }
        Some(())
    }

    fn sizes(&self) -> Vec<u64> {
        self.memories.iter().map(|memory| memory.size).collect()
    }

    fn recording(&self, summary: RunSummary, lifetimes: &[u8]) -> Option<Recording> {
        let (tasks, length) = (&summary.tasks, summary.window.length);
        let (sizes, has_copies) = (self.sizes(), summary.caches.is_some());
        let lifetimes = Lifetimes::unpack(lifetimes, tasks.len(), &sizes, length, has_copies)?;
        let sound = length > Duration::ZERO
            && tasks.len() >= TaskNames::new().len()
            && tasks.iter().all(|(name, _)| *name == text::printable(name));
        let (words, sequences, checked) = Default::default();
        sound.then_some(Recording { summary, lifetimes, words, sequences, checked, map: None })
    }
}

fn damaged() -> Error {
    Error::new("the ledger is damaged or cut short").fix("write it again").option("ledger_out")
}

fn newer() -> Error {
    Error::new("a later release wrote this ledger").fix("upgrade derate")
}

/// Reads a section of JSON, with its names in the form that they have in a checked workload.
fn with_normal_names<T: serde::de::DeserializeOwned>(json: &[u8]) -> Option<T> {
    serde_json::from_str(&crate::file::text::normal(str::from_utf8(json).ok()?)).ok()
}
