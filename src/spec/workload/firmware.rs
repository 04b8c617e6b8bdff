//! The firmware that a mode runs: its ELF file, its core, its inputs and its outputs.
//!
//! A workload has one ELF file at most, because the file's symbols become the workload's objects.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::address::AddressFile;
use super::host_folder::HostFolder;
use super::{Output, RtosNames};
use crate::elf::{Elf, Symbol};
use crate::error::{Error, Result};
use crate::file::{self, text};
use crate::spec::platform::{Isa, PeripheralMap, input_values};
use crate::spec::span::span;
use crate::spec::{Named, Platform, Text, TomlKey, Workload};
use crate::units::{Address, AddressRange, ByteSize, Duration};

/// The default for `max_instructions`, which takes a few seconds to run.
const USUAL_LIMIT: u64 = 1_000_000_000;
/// Stands for the exit code in a list of outputs. No variable can have this name.
const EXIT_CODE: &str = "exit-code";
const MAX_PERIPHERAL_INPUTS: usize = 1024;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table such as { elf = \"firmware.elf\" }")]
pub(crate) struct FirmwareFile {
    /// The ELF file, relative to this file. It must be the same in every mode. An ELF file on the
    /// command line overrides it.
    elf: Option<PathBuf>,
    /// The core that runs it. Default: the only one.
    on: Option<String>,
    /// Variables that the outside world reads at the end, in place of what the program prints.
    /// "exit-code" says that the exit code is a result, even if it is a constant.
    outputs: Vec<String>,
    /// Variables of which the outside world reads every value that is written.
    each_write: Vec<String>,
    /// By variable, a file whose bytes replace its initial value.
    inputs: Named<PathBuf>,
    /// A program that executes more instructions than this is taken to be stuck. Default:
    /// 1,000,000,000.
    max_instructions: Option<u64>,
    /// The registers of peripherals that the program reads, and what they give.
    peripheral_inputs: Vec<PeripheralInputFile>,
    /// Whether the host takes an `ecall` 64 (write) or 93 (exit). Default: only until some `ecall`
    /// has reached the program's own handler.
    host_calls: Option<bool>,
    /// The folder whose files the program may open by semihosting, relative to this file. Default:
    /// it can open none.
    files: Option<PathBuf>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a table such as { base = 0x4000_0020, file = \"adc.bin\" }"
)]
struct PeripheralInputFile {
    /// The first address, or a symbol.
    base: Text<AddressFile>,
    /// The size in bytes. Default: 4.
    size: Option<Text<ByteSize>>,
    /// A file of little-endian values, relative to this file. Each load takes its next bytes, and
    /// it repeats. Default: a load gives what was last stored there, or 0.
    file: Option<PathBuf>,
}

/// Registers of a peripheral, of which the user has said what they give.
#[derive(Clone)]
pub(crate) struct PeripheralInput {
    pub(crate) name: String,
    /// The bits that no store changes. Absent if a store changes all.
    pub(crate) driven: Option<u32>,
    pub(crate) span: AddressRange,
    /// A file and its bytes, which are never empty. With none, the registers read back.
    pub(crate) values: Option<(PathBuf, Arc<[u8]>)>,
    /// Whether it is one of the registers that the platform describes.
    pub(crate) is_described: bool,
}

#[derive(Clone)]
pub(crate) struct Firmware {
    pub(crate) core: usize,
    pub(crate) isa: Isa,
    pub(crate) folder: Option<Arc<HostFolder>>,
    /// For each input: its file, the address at which it is loaded, and its bytes.
    pub(crate) inputs: Vec<(PathBuf, Address, Arc<[u8]>)>,
    pub(crate) peripheral_inputs: Vec<PeripheralInput>,
    pub(crate) max_instructions: u64,
    pub(crate) host_calls: Option<bool>,
    /// Whether the user has named the exit code as an output.
    pub(crate) outputs_exit_code: bool,
}

/// What the caller says about firmware. It overrides the workload file.
#[derive(Clone, Default)]
pub(crate) struct FirmwareOverrides {
    pub(crate) elf: Option<Arc<Elf>>,
    /// The ELF file is not run. It only names the addresses of a trace or an attached program.
    pub(crate) names_only: bool,
    /// Another simulator runs the program.
    pub(crate) is_attached: bool,
    /// The one run of that simulator that is analysed will also show its threads.
    pub(crate) runs_once: bool,
    pub(crate) rtos: RtosNames,
    pub(crate) detection: super::DetectionOptions,
    pub(crate) outputs: Vec<String>,
    pub(crate) duration: Option<Duration>,
    pub(crate) max_instructions: Option<u64>,
    pub(crate) files: Option<PathBuf>,
    /// The stack that the program uses, if it has been run already.
    pub(crate) stack: Option<Option<AddressRange>>,
}

/// The `firmware` table of each mode that has one.
type FirmwareTables<'a> = [(TomlKey, &'a FirmwareFile)];

/// The one ELF file of a workload.
pub(super) fn image(all: &FirmwareTables, given: &FirmwareOverrides) -> Result<Option<Arc<Elf>>> {
    let (None, Some((at, first))) = (&given.elf, all.first()) else { return Ok(given.elf.clone()) };
    if let Some((at, _)) = all.iter().find(|(_, other)| other.elf != first.elf) {
        let cause = "the modes name different ELF files, whose variables would overlap";
        let fix = "name one file and vary its `inputs`, or give `estimate` several programs";
        return at.key("elf").refuse(cause, fix);
    }
    let Some(path) = &first.elf else {
        let fix = "add `elf = \"…\"`, or name one beside the workload";
        return Err(at.error("this firmware has no file").fix(fix).option("elf"));
    };
    let elf = Elf::read(&at.document.resolve(path)).map_err(|error| at.key("elf").blame(error))?;
    Ok(Some(Arc::new(elf)))
}

/// Marks as outputs the variables that the modes or the caller name as such.
pub(super) fn mark_outputs(tables: &FirmwareTables, workload: &mut Workload) -> Result<()> {
    let Workload { objects, given, document, .. } = workload;
    for (at, table) in tables {
        let at_end = ("outputs", &table.outputs, Output::AtEnd);
        let each_write = ("each_write", &table.each_write, Output::EachWrite);
        for (key, names, output) in [at_end, each_write] {
            let names = names.iter().enumerate();
            for (index, name) in
                names.filter(|(_, name)| (key, &name[..]) != ("outputs", EXIT_CODE))
            {
                let object = at.key(key).key(index).find("variable", name, objects)?;
                objects[object].output = output;
            }
        }
    }
    for name in given.outputs.iter().filter(|&name| name != EXIT_CODE) {
        let object = document.spellings.objects.find(name, objects).ok_or_else(|| {
            let error = Error::new(format!("there is no variable `{name}`")).option("output");
            error.suggest(name, objects.keys().map(String::as_str))
        })?;
        objects[object].output = Output::AtEnd;
    }
    Ok(())
}

impl FirmwareFile {
    /// `at` is this table, which the mode may lack. The workload must have its ELF file.
    pub(super) fn check(&self, at: &TomlKey, of: &Workload, on: &Platform) -> Result<Firmware> {
        let elf = of.image.as_ref().expect("the caller has looked");
        Isa::of(elf)?;
        let core = match (&self.on, on.cores.len()) {
            (Some(name), _) => at.key("on").find("core", name, &on.cores)?,
            (None, 1) => 0,
            (None, 0) => {
                let error = elf.blame(Error::new("the platform has no core to run this"));
                let fix = "add a [cores.NAME] table, or give the ELF file with no platform";
                return Err(error.fix(fix).option("elf"));
            }
            (None, _) => {
                let error = elf.blame(Error::new("the platform has several cores to run this"));
                return Err(error.fix("choose one with `firmware.on` in the mode"));
            }
        };
        let mut inputs = Vec::new();
        for (name, path) in &self.inputs {
            let (at, path) = (at.key("inputs").key(name), of.document.resolve(path));
            let (address, bytes) = input(elf, of, name, &path).map_err(|error| at.blame(error))?;
            inputs.push((path, address, bytes.into()));
        }
        let limit = of.given.max_instructions.or(self.max_instructions).unwrap_or(USUAL_LIMIT);
        let max_instructions = at.key("max_instructions").within(limit, 1..=1 << 40)?;
        let folder = match (&of.given.files, &self.files) {
            (Some(path), _) => Some(HostFolder::read(path)?),
            (None, Some(path)) => {
                let folder = HostFolder::read(&of.document.resolve(path));
                Some(folder.map_err(|error| at.key("files").blame(error))?)
            }
            (None, None) => None,
        };
        Ok(Firmware {
            core,
            isa: on.cores[core].isa_for(elf)?,
            folder: folder.map(Arc::new),
            inputs,
            peripheral_inputs: self.peripheral_inputs(
                &at.key("peripheral_inputs"),
                elf,
                &on.peripherals,
            )?,
            max_instructions,
            host_calls: self.host_calls,
            outputs_exit_code: self
                .outputs
                .iter()
                .chain(&of.given.outputs)
                .any(|it| it == EXIT_CODE),
        })
    }

    /// The mode's own come first, and so override those of the platform.
    fn peripheral_inputs(
        &self,
        at: &TomlKey,
        elf: &Elf,
        described: &PeripheralMap,
    ) -> Result<Vec<PeripheralInput>> {
        at.check_count(self.peripheral_inputs.len(), MAX_PERIPHERAL_INPUTS)?;
        let mut all = Vec::<PeripheralInput>::new();
        for (index, table) in self.peripheral_inputs.iter().enumerate() {
            let input = table.check(&at.key(index), elf)?;
            if all.iter().any(|earlier| earlier.span.overlaps(input.span)) {
                let cause = "these registers overlap an earlier entry";
                return at.key(index).key("base").refuse(cause, "list each register once");
            }
            all.push(input);
        }
        for (place, register) in described.registers.iter().enumerate() {
            let events = described.events.iter().filter(|event| event.flag.register == place);
            let flags = events.fold(0, |all, event| all | event.flag.mask);
            let driven = match (&register.values, register.is_constant) {
                (Some(_), _) => Some(!0),
                (None, true) => Some(!(register.writable | flags)),
                // It is read for its flags, or else is a constant until it is stored to.
                (None, false) => (flags != 0).then_some(0),
            };
            let (name, span, values) =
                (register.name.clone(), register.span, register.values.clone());
            all.push(PeripheralInput { name, driven, span, values, is_described: true });
        }
        Ok(all)
    }
}

impl PeripheralInputFile {
    fn check(&self, at: &TomlKey, elf: &Elf) -> Result<PeripheralInput> {
        let base = self.base.0.check(&at.key("base"), Some(elf))?.address;
        at.key("base").within(base.0, 0..=u32::MAX.into())?;
        let span = span(at, base, self.size.map_or(4, |size| size.0.0))?;
        let values =
            self.file.as_deref().map(|path| input_values(&at.key("file"), path)).transpose()?;
        Ok(PeripheralInput {
            name: base.to_string(),
            driven: values.as_ref().map(|_| !0),
            span,
            values,
            is_described: false,
        })
    }
}

impl Firmware {
    /// Each file of input, with its bytes.
    pub(crate) fn input_files(&self) -> impl Iterator<Item = (&PathBuf, &[u8])> {
        let loaded = self.inputs.iter().map(|(path, _, bytes)| (path, &bytes[..]));
        let fed = self.peripheral_inputs.iter().flat_map(|input| &input.values);
        let opened = self.folder.iter().flat_map(|folder| folder.files.values());
        let opened = opened.map(|file| (&file.path, &file.bytes[..]));
        loaded.chain(fed.map(|(path, bytes)| (path, &bytes[..]))).chain(opened)
    }

    /// A hash of the program, its inputs, and whether its exit code is a named output.
    pub(crate) fn digest(&self, elf: &Elf) -> String {
        let inputs = self.input_files().map(|(_, bytes)| bytes);
        let names = self.folder.iter().flat_map(|folder| folder.files.keys().map(String::as_bytes));
        let inputs =
            inputs.chain(names).chain(self.outputs_exit_code.then_some(EXIT_CODE.as_bytes()));
        let hash = inputs.fold(Sha256::new_with_prefix(elf.bytes()), Digest::chain_update);
        text::hex(&hash.finalize())
    }
}

/// Reads the file for the variable `name`, and finds where the variable's initial value is loaded.
fn input(elf: &Elf, of: &Workload, name: &str, path: &Path) -> Result<(Address, Vec<u8>)> {
    let variables = || elf.symbols.iter().filter(|symbol| !symbol.is_code);
    let is_named = |symbol: &&Symbol| symbol.name == name || symbol.mangled == name;
    let object = of.find_object(name).map(|object| of.objects[object].span);
    let is_object = |symbol: &&Symbol| Some(of.map.first_home(symbol.span)) == object;
    let symbol = variables().find(is_named).or_else(|| variables().find(is_object));
    let Some(span) = symbol.map(|it| it.span) else {
        let error = Error::new(format!("there is no variable `{name}`"));
        return Err(error.suggest(name, variables().map(|symbol| &symbol.name[..])));
    };
    let cause = format!("`{name}` has no initial value, so start-up code would clear it");
    let fix = "give it a value other than zero in the source";
    let address = elf.load_address(span).ok_or_else(|| Error::new(cause).fix(fix))?;
    let bytes = file::read(path, span.size())?.ok_or_else(|| {
        let cause = format!("this file is longer than the {} bytes of `{name}`", span.size());
        Error::new(cause).fix("shorten it, or enlarge the variable")
    })?;
    Ok((address, bytes))
}
