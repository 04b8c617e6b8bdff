//! `derate init`.

use std::path::{Path, PathBuf};

use clap::Args;
use include_dir::{Dir, include_dir};

use super::Verdict;
use super::output::{check_outputs, deliver, tell};
use crate::error::{Error, Result};
use crate::file;
use crate::import::{self, Draft};
use crate::spec::{Platform, TomlFile, Workload};
use crate::study::Study;

const EXAMPLES: &str = "\
Examples:
  derate init
  derate init link.ld --out study
  derate init sram0.xml sram1.xml
  derate init engine.amxmi
  derate init --examples derate-examples";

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

/// Writes a platform.toml and a workload.toml that run at once, or the shipped examples
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Init {
    /// GNU linker scripts, IP-XACT components or the files of an Amalthea model to start from
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The folder to write to [default: the current one]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write the example platforms and workloads to this folder instead
    #[arg(long, value_name = "DIR", conflicts_with_all = ["files", "out"])]
    examples: Option<PathBuf>,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

impl Init {
    pub(super) fn run(&self) -> Result<Verdict> {
        match &self.examples {
            Some(folder) => self.write_examples(folder)?,
            None => self.write_draft(self.out.as_deref().unwrap_or(Path::new("")))?,
        }
        Ok(Verdict::Done)
    }

    /// Comes before any file is written, so that a refusal leaves the folder as it was.
    fn check_free<'a>(&self, mut paths: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
        match paths.find(|path| path.symlink_metadata().is_ok()) {
            Some(path) if !self.force => Err(Error::new(format!("{} exists", path.display()))
                .fix("name another folder, or add --force to replace it")),
            _ => Ok(()),
        }
    }

    fn write_examples(&self, folder: &Path) -> Result<()> {
        let files = Vec::from_iter(SHIPPED.iter().flat_map(|(name, shipped)| {
            let files = file::embedded(shipped).into_iter();
            files.map(move |(path, contents)| (folder.join(name).join(path), contents))
        }));
        self.check_free(files.iter().map(|(path, _)| path))?;
        files.iter().try_for_each(|(path, contents)| file::write(path, contents))?;
        let first = ["platforms", "workloads"].map(|name| folder.join(name).join("car-radio.toml"));
        let text =
            format!("Wrote {} files to `{}`.\n{}", files.len(), folder.display(), next(&first));
        deliver(text.as_bytes(), None)
    }

    fn write_draft(&self, folder: &Path) -> Result<()> {
        let paths = NAMES.map(|name| folder.join(name));
        self.check_free(paths.iter())?;
        check_outputs(paths.iter().filter(|path| path.exists()), &self.files)?;
        let mut draft = import::read(&self.files)?;
        let trial = make_runnable(&mut draft, &paths);
        file::write(&paths[0], draft.platform().as_bytes())?;
        file::write(&paths[1], draft.workload().as_bytes())?;
        let wrote = format!("{} and {}", paths[0].display(), paths[1].display());
        if let Err(error) = trial {
            tell(&draft.notes.for_terminal());
            return Err(error.during(format!("{wrote} are written, but do not run yet")));
        }
        if let Some(warning) = draft.speed_warning() {
            tell(&(textwrap::fill(&format!("warning: {warning}"), 80) + "\n"));
        }
        let text = format!("Wrote {wrote}.\n{}{}", draft.notes.for_terminal(), next(&paths));
        deliver(text.as_bytes(), None)
    }
}

fn next([platform, workload]: &[PathBuf; 2]) -> String {
    format!("Next: derate analyze {} {}\n", platform.display(), workload.display())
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
    // Speed is no cure, so the files get the model's own clocks and their error.
    draft.set_speed(1);
    try_out(draft, paths)
}

fn try_out(draft: &Draft, [platform, workload]: &[PathBuf; 2]) -> Result<()> {
    let platform = crate::source::check_platform(&TomlFile::new(platform, &draft.platform())?)?;
    let workload = Workload::check(TomlFile::new(workload, &draft.workload())?, &platform)?;
    let study = Study::new(platform, workload)?;
    if draft.work() > MAX_TRIAL_WORK {
        tell("warning: the model is too large for a trial run, so it may yet miss a deadline\n");
        return Ok(());
    }
    study.analyze().map(drop)
}
