//! The firmware that a mode runs.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::file::WorkloadFile;
use super::{Object, Output};
use crate::elf::Elf;
use crate::error::{Error, Result};
use crate::spec::Platform;
use crate::spec::document::TomlKey;
use crate::units::{Address, AddressRange, Duration};

/// A few seconds' worth.
const USUAL_LIMIT: u64 = 1_000_000_000;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { elf = \"firmware.elf\" }")]
pub(crate) struct FirmwareFile {
    /// The ELF file, relative to this file; the same in every mode. --elf stands before it.
    elf: Option<PathBuf>,
    /// The core that runs it. Default: the only one.
    on: Option<String>,
    /// Variables that the outside world reads at the end, in place of what the program prints.
    #[serde(default)]
    outputs: Vec<String>,
    /// The same, for variables of which every value leaves.
    #[serde(default)]
    each_write: Vec<String>,
    /// By variable, a file of bytes that replace its first value.
    #[serde(default)]
    inputs: IndexMap<String, PathBuf>,
    /// After this many instructions it is taken never to end. Default: 1,000,000,000.
    max_instructions: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Firmware {
    pub(crate) core: usize,
    /// Each with its file, and where it is loaded.
    pub(crate) inputs: Vec<(PathBuf, Address, Arc<[u8]>)>,
    pub(crate) max_instructions: u64,
}

/// What a command line says of firmware.
#[derive(Clone, Default)]
pub(crate) struct FirmwareOverrides {
    pub(crate) elf: Option<Arc<Elf>>,
    /// The file only names what another simulator does.
    pub(crate) names_only: bool,
    pub(crate) outputs: Vec<String>,
    pub(crate) duration: Option<Duration>,
    pub(crate) max_instructions: Option<u64>,
    /// The stack that the program uses, if it has been run already.
    pub(crate) stack: Option<Option<AddressRange>>,
}

fn tables<'a>(root: &TomlKey<'a>, file: &'a WorkloadFile) -> Vec<(TomlKey<'a>, &'a FirmwareFile)> {
    let table = |name: &String| root.key("modes").key(name).key("firmware");
    let modes = file.modes.iter();
    modes.filter_map(|(name, mode)| Some((table(name), mode.firmware.as_ref()?))).collect()
}

/// The one ELF file of a workload.
pub(super) fn image(
    root: &TomlKey<'_>,
    (file, folder): (&WorkloadFile, &Path),
    given: &FirmwareOverrides,
) -> Result<Option<Arc<Elf>>> {
    let tables = tables(root, file);
    let (None, Some((at, first))) = (&given.elf, tables.first()) else {
        return Ok(given.elf.clone());
    };
    if let Some((at, _)) = tables.iter().find(|(_, other)| other.elf != first.elf) {
        return Err(at
            .key("elf")
            .error("the modes name different ELF files, whose variables would overlap")
            .fix("name one file and vary its `inputs`, or give `estimate` several --elf"));
    }
    let path = first.elf.as_ref().ok_or_else(|| {
        at.error("this firmware has no file").fix("add `elf = \"…\"`, or give --elf")
    })?;
    let elf = Elf::read(&folder.join(path)).map_err(|error| at.key("elf").blame(error))?;
    Ok(Some(Arc::new(elf)))
}

/// Makes outputs of the variables that are named so.
pub(super) fn mark_outputs(
    root: &TomlKey<'_>,
    (file, given): (&WorkloadFile, &FirmwareOverrides),
    objects: &mut IndexMap<String, Object>,
) -> Result<()> {
    for (at, table) in tables(root, file) {
        for (key, names, output) in [
            ("outputs", &table.outputs, Output::AtEnd),
            ("each_write", &table.each_write, Output::EachWrite),
        ] {
            for object in at.key(key).find_all("variable", names, objects)? {
                objects[object].output = output;
            }
        }
    }
    for name in &given.outputs {
        let object = objects.get_index_of(name).ok_or_else(|| {
            Error::new(format!("--output: there is no variable `{name}`"))
                .suggest(name, objects.keys().map(String::as_str))
        })?;
        objects[object].output = Output::AtEnd;
    }
    Ok(())
}

impl Firmware {
    /// `at` is the table, which may be absent.
    pub(super) fn check(
        (at, file): (&TomlKey<'_>, &FirmwareFile),
        (elf, folder): (&Elf, &Path),
        platform: &Platform,
        given: &FirmwareOverrides,
    ) -> Result<Self> {
        elf.check_runnable()?;
        let core = match (&file.on, platform.cores.len()) {
            (Some(name), _) => at.key("on").find("core", name, &platform.cores)?,
            (None, 1) => 0,
            (None, 0) => {
                return Err(elf
                    .blame(Error::new("the platform has no core to run this").fix(
                        "add a [cores.NAME] table, or leave out the platform and give --elf",
                    )));
            }
            (None, _) => {
                return Err(elf
                    .blame(Error::new("the platform has several cores to run this"))
                    .fix("choose one with `firmware.on` in the mode"));
            }
        };
        let inputs = file.inputs.iter().map(|(name, path)| {
            let path = folder.join(path);
            let found = input(elf, name, &path);
            let (address, bytes) =
                found.map_err(|error| at.key("inputs").key(name).blame(error))?;
            Ok((path, address, bytes.into()))
        });
        let limit = given.max_instructions.or(file.max_instructions).unwrap_or(USUAL_LIMIT);
        let max_instructions = at.key("max_instructions").within(limit, 1..=1 << 40)?;
        Ok(Self { core, inputs: inputs.collect::<Result<_>>()?, max_instructions })
    }

    /// Tells apart any two programs or inputs.
    pub(crate) fn digest(&self, elf: &Elf) -> String {
        let inputs = self.inputs.iter().map(|(_, _, bytes)| &bytes[..]);
        let hash = inputs.fold(Sha256::new_with_prefix(elf.bytes()), Digest::chain_update);
        hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

fn input(elf: &Elf, name: &str, path: &Path) -> Result<(Address, Vec<u8>)> {
    let variables = || elf.symbols.iter().filter(|symbol| !symbol.is_code);
    let span = variables().find(|symbol| symbol.name == name).map(|symbol| symbol.span);
    let span = span.ok_or_else(|| {
        Error::new(format!("there is no variable `{name}`"))
            .suggest(name, variables().map(|symbol| &symbol.name[..]))
    })?;
    let address = elf.load_address(span).ok_or_else(|| {
        Error::new(format!("`{name}` has no first value, so start-up code would clear it"))
            .fix("give it a value other than zero in the source")
    })?;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(span.size() + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::io("read", path, &error).fix("check the file's name"))?;
    if bytes.len() as u64 > span.size() {
        return Err(Error::new(format!(
            "this file is longer than the {} bytes of `{name}`",
            span.size()
        ))
        .fix("shorten it, or enlarge the variable"));
    }
    Ok((address, bytes))
}
