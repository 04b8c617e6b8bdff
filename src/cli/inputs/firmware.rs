//! Reads a platform and a workload, for either of which an ELF file can stand in.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;

use crate::cli::quantity;
use crate::elf::Elf;
use crate::error::{Error, Result};
use crate::source::firmware::assume;
use crate::spec::workload::FirmwareOverrides;
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::{Duration, Ser};

/// A round figure of the usual size for SRAM. Reports say that it was assumed.
const ASSUMED_SER: Ser = Ser::from_fit_per_mbit(1000.0);

#[derive(Args)]
pub(in crate::cli) struct Firmware {
    /// RV32IMC firmware to run; beside a trace or another simulator, any ELF file to take names from
    #[arg(long, value_name = "FILE", help_heading = "Firmware")]
    elf: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

#[derive(Args, Default)]
pub(in crate::cli) struct Options {
    /// A variable that is the program's result, in place of what it prints and its exit code
    #[arg(long, value_name = "VARIABLE", value_delimiter = ',', help_heading = "Firmware")]
    output: Vec<String>,
    /// End firmware that would go on after this time, such as "20 ms"
    #[arg(long, value_name = "TIME", value_parser = length, help_heading = "Firmware")]
    duration: Option<Duration>,
    /// Take firmware never to end after this many instructions [default: 1000000000]
    #[arg(long, value_name = "N", help_heading = "Firmware")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    max_instructions: Option<u64>,
    /// The soft-error rate when there is no platform file, such as "500 FIT/Mbit"
    #[arg(long, value_name = "RATE", value_parser = quantity::<Ser>)]
    ser: Option<Ser>,
}

fn length(text: &str) -> Result<Duration, String> {
    let length = Some(quantity(text)?).filter(|&length| length > Duration::ZERO);
    length.ok_or_else(|| "give a time that is not zero".to_owned())
}

/// The two files of a command line, and how to take them.
#[derive(Clone, Copy)]
pub(in crate::cli) struct Files<'a> {
    pub(in crate::cli) paths: [Option<&'a Path>; 2],
    /// The accesses come from elsewhere, so an ELF file only names them.
    pub(in crate::cli) names_only: bool,
    pub(in crate::cli) reads_includes: bool,
}

impl<'a> Files<'a> {
    pub(in crate::cli) fn new(paths: [&'a Option<PathBuf>; 2]) -> Self {
        Self { paths: paths.map(Option::as_deref), names_only: false, reads_includes: true }
    }

    pub(in crate::cli) fn both(paths: [&'a PathBuf; 2]) -> Self {
        Self { paths: paths.map(|path| Some(path.as_path())), ..Self::new([&None; 2]) }
    }

    pub(in crate::cli) fn list(self) -> Vec<PathBuf> {
        self.paths.into_iter().flatten().map(Path::to_owned).collect()
    }

    /// A file that comes alone is a platform if it declares memories, and else a workload.
    fn read(self) -> Result<(Option<TomlFile>, Option<TomlFile>)> {
        let [first, second] = self.paths.map(|path| path.map(TomlFile::read).transpose());
        let is_workload = |file: &TomlFile| {
            let keys = ["modes", "objects", "tasks", "include"];
            !file.has("memories") && keys.iter().any(|key| file.has(key))
        };
        match (first?, second?) {
            (Some(only), None) if is_workload(&only) => Ok((None, Some(only))),
            (Some(first), Some(second)) if is_workload(&first) && second.has("memories") => {
                Err(Error::new("the workload is named before the platform")
                    .fix("swap the two files"))
            }
            files => Ok(files),
        }
    }
}

impl Firmware {
    pub(in crate::cli) fn read(&self, files: Files<'_>) -> Result<(Platform, Workload)> {
        self.options.read(self.elf.as_deref(), files)
    }
}

impl Options {
    pub(in crate::cli) fn read(
        &self,
        elf: Option<&Path>,
        files: Files<'_>,
    ) -> Result<(Platform, Workload)> {
        let (platform, workload) = files.read()?;
        let mut given = FirmwareOverrides {
            elf: elf.map(Elf::read).transpose()?.map(Arc::new),
            names_only: files.names_only
                || workload.as_ref().is_some_and(TomlFile::has_only_traces),
            outputs: self.output.clone(),
            duration: self.duration,
            max_instructions: self.max_instructions,
            stack: None,
        };
        let ser = self.ser.unwrap_or(ASSUMED_SER);
        let source = Platform::source_of_assumed(self.ser.is_none());
        let platform = match platform {
            Some(file) if self.ser.is_none() => crate::source::check_platform(&file)?,
            Some(_) => {
                return Err(Error::new(
                    "--ser is for a trace or firmware that has no platform file",
                )
                .fix("set `ser` in that file"));
            }
            None if given.elf.is_some() && !given.names_only => assume(&mut given, ser, source)?,
            None => Platform::assumed(ser, self.ser.is_none()),
        };
        let workload = match workload {
            Some(file) => {
                // Its modes may run the program otherwise.
                given.stack = None;
                match files.reads_includes {
                    true => Workload::check_with(file, &platform, &given)?,
                    false => Workload::without_includes(file, &platform, &given)?,
                }
            }
            None => Workload::assumed_with(&given, &platform)?,
        };
        let runs = workload.modes.values().any(|mode| mode.firmware.is_some());
        if !runs && (self.duration.is_some() || self.max_instructions.is_some()) {
            return Err(Error::new(
                "--duration and --max-instructions are for firmware, and none runs",
            )
            .fix("give the mode a `duration` in the workload"));
        }
        Ok((platform, workload))
    }
}
