//! The table `rtos`: how to tell a kernel's threads, interrupt handlers, stacks and heap.
//!
//! A description names the pointer to the running thread's control block, the members of that
//! block, and the handlers. FreeRTOS and Zephyr are [`known`] by their symbols, and have built-in
//! descriptions of the same form. Threads are made at run time, so only a run gives their names and
//! their stacks. That is the [`layout`], with which the workload is then checked again.

mod known;
mod layout;
mod objects;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::layout::{NamedBytes, RtosGap, RtosLayout, RtosNames, RtosThread};
pub(super) use self::objects::add_objects;
use super::address::AddressFile;
use super::{FirmwareOverrides, When, Workload};
use crate::elf::{Elf, Member, Symbol};
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::text::{Text, ValueOrTable};
use crate::spec::{Platform, TomlKey, fits_pattern};
use crate::units::{Address, AddressRange};

/// The most bytes of a name, unless the debugging information gives its size.
const USUAL_NAME_BYTES: u64 = 32;
const MAX_OFFSET: u64 = 1 << 20;
const MAX_LISTED: usize = 1024;

pub(super) type RtosChoice = ValueOrTable<KernelWord, RtosFile>;

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum KernelWord {
    /// Functions are the tasks, whatever kernel the program has.
    None,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "\"none\", or a table that describes a kernel")]
pub(super) struct RtosFile {
    /// The variable that points to the control block of the running thread.
    current: Text<AddressFile>,
    /// A variable that is 0 until the scheduler starts, if `current` is set before that.
    running: Option<Text<AddressFile>>,
    /// The member of a control block that holds the thread's name, or its offset in bytes.
    name: Option<Text<AddressFile>>,
    /// In place of `name`: the offset of a pointer to the name.
    name_pointer: Option<Text<AddressFile>>,
    /// The member that holds the lowest address of the thread's stack, or its offset.
    stack: Option<Text<AddressFile>>,
    /// The member that holds the size of the stack in bytes, or its offset.
    stack_size: Option<Text<AddressFile>>,
    /// In place of `stack_size`: the member that points to the highest word of the stack.
    stack_last: Option<Text<AddressFile>>,
    /// Members that point back at their own control block. If one does not, no offset is trusted.
    #[serde(default)]
    self_pointers: Vec<Text<AddressFile>>,
    /// The functions at which the processor enters a trap. A `*` stands for any text.
    #[serde(default)]
    handlers: Vec<String>,
    /// The handlers that those call, or constant tables of pointers to them.
    #[serde(default)]
    dispatched: Vec<String>,
    /// The functions by which a handler goes on in another thread, without returning first.
    #[serde(default)]
    switches: Vec<String>,
    /// Heaps in which each block has a header with its size.
    #[serde(default)]
    heaps: Vec<HeapFile>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { area = \"pool\", size_at = 4, … }")]
struct HeapFile {
    /// The array that holds the blocks, one after the other. A `*` stands for any text.
    area: String,
    /// The offset in a block of its size, which includes the header.
    size_at: u64,
    /// The bytes of that field.
    size_bytes: u64,
    /// The bits of that field that are set while the block is allocated.
    used: Text<Address>,
    /// The field without those bits, times this, is the size in bytes. Default: 1.
    unit: Option<u64>,
}

/// A kernel, with every name turned into an address or an offset.
#[derive(Clone)]
pub(crate) struct Rtos {
    /// Absent for the kernel that the workload describes.
    pub(crate) kernel: Option<String>,
    /// Its size is that of every pointer.
    pub(crate) current: AddressRange,
    pub(crate) running: Option<AddressRange>,
    pub(crate) name: Option<Member>,
    /// These are offsets in a control block.
    pub(crate) stack: Option<u64>,
    pub(crate) stack_size: Option<u64>,
    pub(crate) stack_last: Option<u64>,
    pub(crate) self_pointers: Vec<u64>,
    /// These are first instructions.
    pub(crate) handlers: Vec<Address>,
    pub(crate) dispatched: Vec<Address>,
    pub(crate) switches: Vec<Address>,
    /// An area may be listed several times, with each header that it may have.
    pub(crate) heaps: Vec<Heap>,
    /// The tasks whose `when` claims a control block, each with its address.
    pub(crate) claims: Vec<(u64, String)>,
    /// What a built-in description could not establish.
    pub(crate) gaps: Vec<RtosGap>,
}

#[derive(Clone)]
pub(crate) struct Heap {
    pub(crate) area: AddressRange,
    pub(crate) size_at: u64,
    pub(crate) size_bytes: u64,
    pub(crate) used: u64,
    pub(crate) unit: u64,
}

/// Resolves the names of one description.
struct RtosResolver<'a> {
    at: &'a TomlKey,
    file: &'a RtosFile,
    elf: Option<&'a Elf>,
    /// A built-in description covers every port and configuration, so a program lacks some of
    /// what it names.
    is_built_in: bool,
}

impl<'a> RtosResolver<'a> {
    fn pointer_bytes(&self) -> u64 {
        self.elf.map_or(4, Elf::pointer_bytes)
    }

    /// What a built-in description may do without is `None` in place of an error.
    fn optional<T>(&self, found: Result<T>) -> Result<Option<T>> {
        if self.is_built_in { Ok(found.ok()) } else { found.map(Some) }
    }

    /// The first `most` bytes of a variable, at most.
    fn variable(&self, key: &str, file: &AddressFile, most: u64) -> Result<AddressRange> {
        let at = self.at.key(key);
        let location = file.check(&at, self.elf)?;
        let size = location.size.unwrap_or(most).clamp(1, most);
        crate::spec::span::span(&at, location.address, size)
    }

    fn current(&self) -> Result<AddressRange> {
        let current = self.variable("current", &self.file.current.0, self.pointer_bytes())?;
        if current.size() < if self.elf.is_some_and(Elf::is_riscv) { 4 } else { 2 } {
            let fix = "name the pointer to the running thread's control block, and not its number";
            return self.at.key("current").refuse("this variable is too small for a pointer", fix);
        }
        Ok(current)
    }

    fn member(&self, at: TomlKey, file: &AddressFile) -> Result<Member> {
        let name = match file {
            AddressFile::Number(Address(offset)) => {
                let offset = at.within(*offset, 0..=MAX_OFFSET)?;
                return Ok(Member { offset, size: USUAL_NAME_BYTES, is_pointer: false });
            }
            AddressFile::Symbol(name) => name,
        };
        let found = match (&self.file.current.0, self.elf) {
            (AddressFile::Symbol(current), Some(elf)) => {
                let (variable, path) =
                    current.split_at(current.find(['.', '[']).unwrap_or(current.len()));
                elf.member(variable, &format!("{path}->{name}"))
            }
            _ => None,
        };
        found.ok_or_else(|| {
            let cause = format!("no debugging information gives a control block a member `{name}`");
            at.error(cause).fix("check the name and build with -g, or give the offset in bytes")
        })
    }

    fn optional_member(
        &self,
        key: &str,
        file: &Option<Text<AddressFile>>,
    ) -> Result<Option<Member>> {
        let Some(Text(file)) = file else { return Ok(None) };
        self.optional(self.member(self.at.key(key), file))
    }

    fn offset(&self, key: &str, file: &Option<Text<AddressFile>>) -> Result<Option<u64>> {
        Ok(self.optional_member(key, file)?.map(|member| member.offset))
    }

    /// The symbols that fit a pattern, of which there must be some.
    fn symbols(&self, at: TomlKey, pattern: &str) -> Result<Vec<&'a Symbol>> {
        let all = self.elf.map_or(&[][..], |elf| &elf.symbols);
        let mut found = Vec::from_iter(all.iter().filter(|it| fits_pattern(pattern, &it.name)));
        if found.is_empty() {
            let location = AddressFile::Symbol(pattern.to_owned()).check(&at, self.elf);
            let symbol = location.and_then(|it| {
                let symbol = self.elf.and_then(|elf| elf.symbol_at(it.address));
                symbol.filter(|symbol| symbol.span.base() == it.address).ok_or_else(|| {
                    at.error(format!("no function or variable starts at `{pattern}`"))
                        .fix("name one")
                })
            });
            found.extend(self.optional(symbol)?);
        }
        Ok(found)
    }

    /// The functions that a list names. A variable stands for the functions that it points to.
    fn functions(&self, key: &str, patterns: &[String]) -> Result<Vec<Address>> {
        let (at, mut all) = (self.at.key(key), Vec::new());
        at.check_count(patterns.len(), MAX_LISTED)?;
        for (index, pattern) in patterns.iter().enumerate() {
            for symbol in self.symbols(at.key(index), pattern)? {
                match self.elf.filter(|_| !symbol.is_code) {
                    Some(elf) => all.extend(elf.functions_in(symbol.span)),
                    None => all.push(symbol.span.base()),
                }
            }
        }
        all.sort();
        all.dedup();
        Ok(all)
    }

    fn heaps(&self) -> Result<Vec<Heap>> {
        let (all, mut heaps) = (self.at.key("heaps"), Vec::new());
        all.check_count(self.file.heaps.len(), MAX_LISTED)?;
        for (index, file) in self.file.heaps.iter().enumerate() {
            let at = all.key(index);
            let size_at = at.key("size_at").within(file.size_at, 0..=56)?;
            let size_bytes = at.key("size_bytes").within(file.size_bytes, 1..=8)?;
            let used =
                at.key("used").within(file.used.0.0, 1..=u64::MAX >> (64 - 8 * size_bytes))?;
            let unit = at.key("unit").within(file.unit.unwrap_or(1), 1..=4096)?;
            let areas = self.symbols(at.key("area"), &file.area)?.into_iter();
            let areas = areas.filter(|symbol| !symbol.is_code);
            heaps.extend(areas.map(|it| Heap { area: it.span, size_at, size_bytes, used, unit }));
        }
        Ok(heaps)
    }

    fn resolve(&self) -> Result<Rtos> {
        let (file, pointer) = (self.file, self.pointer_bytes());
        let pairs = [
            ("name_pointer", "name", file.name.is_some() && file.name_pointer.is_some()),
            ("stack_last", "stack_size", file.stack_size.is_some() && file.stack_last.is_some()),
        ];
        if let Some((key, other, _)) = pairs.into_iter().find(|pair| pair.2) {
            let cause = format!("`{key}` stands in place of `{other}`");
            return self.at.key(key).refuse(cause, "remove one of the two");
        }
        let running = file.running.as_ref().map(|it| self.variable("running", &it.0, pointer));
        let pointed_name = self.optional_member("name_pointer", &file.name_pointer)?;
        let self_pointers = file.self_pointers.iter().enumerate().map(|(index, Text(member))| {
            Ok(self.member(self.at.key("self_pointers").key(index), member)?.offset)
        });
        Ok(Rtos {
            kernel: None,
            current: self.current()?,
            running: running.map(|found| self.optional(found)).transpose()?.flatten(),
            name: (self.optional_member("name", &file.name)?)
                .or(pointed_name.map(|member| Member { is_pointer: true, ..member })),
            stack: self.offset("stack", &file.stack)?,
            stack_size: self.offset("stack_size", &file.stack_size)?,
            stack_last: self.offset("stack_last", &file.stack_last)?,
            self_pointers: self_pointers.collect::<Result<_>>()?,
            handlers: self.functions("handlers", &file.handlers)?,
            dispatched: self.functions("dispatched", &file.dispatched)?,
            switches: self.functions("switches", &file.switches)?,
            heaps: self.heaps()?,
            claims: Vec::new(),
            gaps: Vec::new(),
        })
    }
}

/// Finds the program's kernel, if its threads can be followed. If they cannot, the workload gets a
/// layout that only says why.
pub(super) fn check(at: &TomlKey, workload: &mut Workload, on: &Platform) -> Result<()> {
    let (file, image, given) = (workload.file.clone(), workload.image.clone(), &workload.given);
    let runs = given.is_attached || (image.is_some() && !given.names_only);
    if let RtosNames::Known(layout) = &given.rtos {
        workload.threads = Some(layout.clone());
    }
    let found = match (&file.rtos, image.as_deref()) {
        _ if !runs || matches!(given.rtos, RtosNames::Unwanted) => None,
        (Some(RtosChoice::Value(KernelWord::None)), _) | (None, None) => None,
        (None, Some(elf)) => known::find(elf),
        (Some(RtosChoice::Table(file)), elf) => {
            if elf.is_some_and(Elf::is_big_endian) {
                let fix = "remove this table, and give each task a `when`";
                return at.refuse("threads are followed only in a little-endian program", fix);
            }
            Some(Ok(RtosResolver { at, file, elf, is_built_in: false }.resolve()?))
        }
    };
    match found {
        Some(Ok(rtos)) => workload.rtos = with_claims(rtos, workload, on)?.map(Into::into),
        Some(Err(layout)) => workload.threads = Some(layout.into()),
        None => {}
    }
    let Some(rtos) = &workload.rtos else { return Ok(()) };
    let sections = image.iter().flat_map(|elf| &elf.sections).map(|section| section.span.base());
    match sections.chain([rtos.current.base()]).find(|&it| on.map.home(it) != it) {
        Some(address) => at.refuse(
            format!(
                "threads cannot be followed in a program that is linked in an alias, at {address}"
            ),
            "give the memory that address range as its `base`, or write `rtos = \"none\"`",
        ),
        None => Ok(()),
    }
}

/// In an attached program, a task's `when` on the current-thread pointer gives one thread that
/// task's name. With any other `when`, the workload tells its tasks apart by itself.
fn with_claims(mut rtos: Rtos, workload: &Workload, on: &Platform) -> Result<Option<Rtos>> {
    let tasks = workload.document.root().key("tasks");
    for (name, task) in workload.file.tasks.iter().filter(|_| workload.given.is_attached) {
        match task.when(&tasks.key(name), workload, on)? {
            Some(When::Written(span, value)) if span == rtos.current => {
                rtos.claims.extend(value.map(|value| (value, name.clone())));
            }
            Some(_) if rtos.kernel.is_some() => return Ok(None),
            Some(_) => {
                let error = Error::new("beside `rtos`, a task's `when` can only name a thread")
                    .fix("watch the current-thread pointer, or list the function in `handlers`");
                return Err(tasks.key(name).key("when").blame(error));
            }
            None => {}
        }
    }
    Ok(Some(rtos))
}

/// Adds a task for each thread and each handler that a run has shown.
pub(super) fn add_tasks(workload: &mut Workload) {
    for name in workload.threads.iter().flat_map(|layout| layout.tasks()) {
        workload.tasks.entry(printable(name)).or_default();
    }
}

impl Workload {
    /// Whether a run has yet to show the threads. No figure can be worked out until then.
    pub(crate) fn awaits_threads(&self) -> bool {
        self.rtos.is_some() && self.threads.is_none()
    }

    /// The same workload with the threads that a run has shown. The caller's overrides stay.
    pub(crate) fn with_threads(&self, layout: RtosLayout, platform: &Platform) -> Result<Self> {
        let rtos = RtosNames::Known(layout.into());
        let (document, given) =
            (self.document.clone(), FirmwareOverrides { rtos, ..self.given.clone() });
        let check = if self.reads_includes { Self::check_with } else { Self::without_includes };
        let Self { modes, mission_time, mission_source, .. } = self.clone();
        Ok(Self { modes, mission_time, mission_source, ..check(document, platform, &given)? })
    }

    /// The functions that have a table, or carry out a safety mechanism. They stay tasks of their
    /// own inside any thread.
    pub(crate) fn named_functions(&self) -> BTreeSet<&str> {
        let checks = self.file.mechanisms.values().flat_map(|table| &table.tasks);
        let named = self.file.tasks.keys().chain(checks).map(|name| self.task_named(name));
        let named = BTreeSet::from_iter(named);
        let functions = self.image.iter().flat_map(|elf| &elf.symbols).filter(|it| it.is_code);
        functions.map(|function| &function.name[..]).filter(|name| named.contains(name)).collect()
    }

    /// Those functions shape a recording, although the keys that name them do not otherwise.
    pub(in crate::spec) fn rtos_fact(&self) -> Option<(String, String)> {
        let has_threads = self.rtos.is_some() || self.threads.is_some();
        let functions =
            Some(self.named_functions()).filter(|all| has_threads && !all.is_empty())?;
        let names = Vec::from_iter(functions).join(", ");
        Some(("the functions that are tasks inside threads".to_owned(), names))
    }
}
