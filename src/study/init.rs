//! What a user starts from: drafts from their own files, the shipped examples, schemas and the SDK.

use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use super::{Inputs, Study, check_outputs};
use crate::bridge::Qemu;
use crate::error::{Error, Result};
use crate::file;
use crate::import::{self, Draft};
use crate::report::{json, starter};
use crate::source::list_targets;
use crate::spec::{self, TomlFile};

/// The examples name the schemas, for editors.
static SHIPPED: [(&str, Dir<'_>); 3] = [
    ("platforms", include_dir!("$CARGO_MANIFEST_DIR/platforms")),
    ("workloads", include_dir!("$CARGO_MANIFEST_DIR/workloads")),
    ("schemas", include_dir!("$CARGO_MANIFEST_DIR/schemas")),
];

const NAMES: [&str; 2] = ["platform.toml", "workload.toml"];
/// A draft with more jobs and accesses than this in its longest period is not run on trial.
const MAX_TRIAL_WORK: f64 = 1e6;
/// The speeds that are tried, from the least at which no processor is overloaded.
const SPEEDS_TRIED: usize = 8;

/// A platform file and a workload file that have been written.
#[derive(Debug)]
#[non_exhaustive]
pub struct StarterFiles {
    /// The platform file.
    pub platform: PathBuf,
    /// The workload file.
    pub workload: PathBuf,
    /// What the draft assumes and what it leaves out, as lines of text.
    pub notes: String,
    /// Reasons to look at the draft's clocks and deadlines.
    pub warnings: Vec<String>,
    /// Why the files cannot be analysed yet, if they cannot.
    pub error: Option<Error>,
}

/// Drafts `platform.toml` and `workload.toml` in `folder`, from GNU linker scripts, IP-XACT
/// components, the files of an Amalthea model, or nothing. A CMSIS-SVD file among them adds a core
/// and its peripherals. Only `force` replaces files that exist.
pub fn init(files: &[PathBuf], folder: &Path, force: bool) -> Result<StarterFiles> {
    let paths = NAMES.map(|name| folder.join(name));
    check_free(paths.iter(), force)?;
    check_outputs(paths.iter().filter(|path| path.exists()), files)?;
    let mut draft = import::read(files)?;
    let error = make_runnable(&mut draft, &paths).err();
    let [platform, workload] = paths;
    file::write(&platform, draft.platform().as_bytes())?;
    file::write(&workload, draft.workload().as_bytes())?;
    let untried = "the model is too large for a trial run, so it may yet miss a deadline";
    let untried = (draft.work() > MAX_TRIAL_WORK).then(|| untried.to_owned());
    let warnings = untried.into_iter().chain(draft.speed_warning()).collect();
    Ok(StarterFiles { platform, workload, notes: draft.notes.for_terminal(), warnings, error })
}

/// Writes the shipped platforms and workloads to `folder`, and returns the number of files.
pub fn write_examples(folder: &Path, force: bool) -> Result<usize> {
    let files = Vec::from_iter(SHIPPED.iter().flat_map(|(name, shipped)| {
        let files = file::embedded(shipped).into_iter();
        files.map(move |(path, contents)| (folder.join(name).join(path), contents))
    }));
    check_free(files.iter().map(|(path, _)| path), force)?;
    files.iter().try_for_each(|(path, contents)| file::write(path, contents)).map(|()| files.len())
}

/// Runs the simulator of [`Inputs::command`] for two seconds, and returns the text of a platform
/// file that lists its sockets. For QEMU, that has the machine's memory map.
pub fn draft_platform(inputs: &Inputs) -> Result<String> {
    if inputs.command.is_empty() {
        return Err(
            Error::new("there is no simulator to list the sockets of").fix("give its command")
        );
    }
    Ok(match Qemu::in_command(&inputs.command) {
        Some(qemu) => starter::qemu::render(&qemu.machine(&inputs.command)?),
        None => starter::render(&list_targets(&inputs.program())?),
    })
}

/// The JSON Schema of a platform file.
pub fn platform_schema() -> String {
    json::pretty(&spec::platform_schema())
}

/// The JSON Schema of a workload file.
pub fn workload_schema() -> String {
    json::pretty(&spec::workload_schema())
}

/// Installs the C and C++ headers, their library, a CMake package and a pkg-config file under
/// `prefix`.
pub fn install_sdk(prefix: &Path) -> Result<()> {
    crate::bridge::write_sdk(prefix)
}

/// Comes before any file is written, so that a refusal leaves the folder as it was.
fn check_free<'a>(mut paths: impl Iterator<Item = &'a PathBuf>, force: bool) -> Result<()> {
    let Some(path) = paths.find(|path| !force && path.symlink_metadata().is_ok()) else {
        return Ok(());
    };
    let error = Error::new(format!("{} exists", path.display()));
    Err(error.fix("name another folder, or have it replaced").option("force"))
}

/// Runs the draft, and speeds its clocks up for as long as it misses a deadline.
fn make_runnable(draft: &mut Draft, paths: &[PathBuf; 2]) -> Result<()> {
    let least = (draft.highest_load().ceil() as u64).clamp(1, 1 << 20);
    let speeds = std::iter::successors(Some(least), |speed| Some(speed + speed.div_ceil(2)));
    for speed in speeds.take(SPEEDS_TRIED) {
        draft.set_speed(speed);
        match try_out(draft, paths) {
            Ok(()) => return Ok(()),
            Err(error) if error.is_overrun() => {}
            Err(_) => break,
        }
    }
    // Faster clocks do not help, so the files get the model's own, with the error that those give.
    draft.set_speed(1);
    try_out(draft, paths)
}

fn try_out(draft: &Draft, [platform, workload]: &[PathBuf; 2]) -> Result<()> {
    let platform = TomlFile::new(platform, &draft.platform())?;
    let study = Study::check(&platform, TomlFile::new(workload, &draft.workload())?)?;
    if draft.work() > MAX_TRIAL_WORK { Ok(()) } else { study.analyze().map(drop) }
}
