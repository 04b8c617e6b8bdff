//! Objects and tasks from an ELF file's symbols.
//!
//! Each variable, function and register becomes an object, and each function also a task. What is
//! left of a section becomes an object named after it. Objects that the workload declares keep
//! their bytes, and symbols get only the rest.
//!
//! A C++ or Rust symbol goes by its name in the source. Its mangled name stands for the same thing
//! in every file and flag, and is the one that ledgers and measurements are checked by.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{Criterion, Object, ObjectRole, Output, Task, When, Workload};
use crate::elf::{Elf, Symbol};
use crate::error::{Error, Result};
use crate::spec::platform::{AddressMap, Isa};
use crate::spec::spelling::{Aliases, SymbolSpellings};
use crate::spec::{Named, Platform, TomlKey};
use crate::units::{Address, AddressRange};

/// A task's number must fit in 16 bits.
const MAX_SYMBOLS: usize = 60_000;

/// What the usual linker scripts call these places.
pub(crate) const HEAP_START: &[&str] = &["__heap_start", "_heap_start", "__end", "_end", "end"];
pub(crate) const HEAP_END: &[&str] = &["__heap_end", "_heap_end", "__HeapLimit"];
const STACK_TOP: &[&str] = &["__stack", "__stack_top", "_stack_top", "_estack", "__StackTop"];
const STACK_LIMIT: &[&str] = &["__stack_bottom", "_stack_bottom", "__StackLimit", "__heap_end"];

/// The addresses that objects already have: the end of each, by its base.
pub(super) struct ObjectAddresses(BTreeMap<Address, Address>);

impl ObjectAddresses {
    pub(super) fn of<'a>(objects: impl Iterator<Item = &'a Object>) -> Self {
        let spans = objects.map(|object| object.span).filter(|span| span.size() > 0);
        Self(spans.map(|span| (span.base(), span.end())).collect())
    }

    pub(super) fn add(&mut self, span: AddressRange) {
        self.0.insert(span.base(), span.end());
    }

    /// The parts of `span` that are free, ascending.
    pub(super) fn gaps(&self, span: AddressRange) -> Vec<AddressRange> {
        let before = self.0.range(..span.base()).next_back();
        let (mut gaps, mut reached) = (Vec::new(), span.base());
        for (&base, &end) in before.into_iter().chain(self.0.range(span.base()..span.end())) {
            gaps.push(AddressRange::between(reached, base));
            reached = reached.max(end);
        }
        gaps.push(AddressRange::between(reached, span.end()));
        gaps.retain(|gap| gap.size() > 0);
        gaps
    }
}

pub(super) fn object(span: AddressRange, role: ObjectRole, reloaded: bool) -> Object {
    let (output, criterion, retained) = (Output::Never, Criterion::AnyBit, false);
    Object { span, buffers: 1, output, retained, reloaded, contents: None, criterion, role }
}

/// Adds objects in the bytes that are still free.
struct SymbolObjects<'a> {
    objects: &'a mut Named<Object>,
    platform: &'a Platform,
    reloaded: bool,
    taken: ObjectAddresses,
    /// The objects' names as they would be without demangling.
    mangled: FxHashSet<String>,
    spellings: SymbolSpellings,
}

/// `name`, or `name@base` if another object has that.
pub(super) fn unique(name: &str, is_taken: bool, base: Address) -> String {
    if is_taken { format!("{name}@{base}") } else { name.to_owned() }
}

impl SymbolObjects<'_> {
    /// The parts of `span` that are free, if it lies in a memory.
    fn gaps(&self, span: AddressRange) -> Vec<AddressRange> {
        let in_memory = self.platform.memories.values().any(|memory| memory.span.overlaps(span));
        if in_memory { self.taken.gaps(span) } else { Vec::new() }
    }

    /// Adds an object, and returns the name that it gets.
    fn insert(&mut self, name: &str, span: AddressRange, role: ObjectRole) -> String {
        let name = unique(name, self.objects.contains_key(name), span.base());
        self.taken.add(span);
        self.objects.entry(name.clone()).or_insert(object(span, role, self.reloaded));
        name
    }

    /// Adds an object for each part of `span` that is free.
    fn add_rest(&mut self, name: &str, span: AddressRange, role: ObjectRole) {
        for span in self.platform.map.homes(span) {
            // What is left between symbols is padding, unless it is as long as a word.
            for gap in self.gaps(span).into_iter().filter(|gap| *gap == span || gap.size() >= 4) {
                self.insert(name, gap, role);
            }
        }
    }

    /// Adds an object for a symbol, if all its bytes are free.
    fn add_symbol(&mut self, symbol: &Symbol) {
        let span = self.platform.map.first_home(symbol.span);
        if span.size() < symbol.span.size() || self.gaps(span) != [span] {
            return;
        }
        let (prefix, role) =
            if symbol.is_code { ("code:", ObjectRole::Code) } else { ("", ObjectRole::Variable) };
        let name = self.insert(&format!("{prefix}{}", symbol.name), span, role);
        let mangled = format!("{prefix}{}", symbol.mangled);
        let mangled = unique(&mangled, self.mangled.contains(&mangled), span.base());
        self.mangled.insert(mangled.clone());
        let aliases = &mut self.spellings.objects;
        [&name, &mangled].into_iter().for_each(|alias| aliases.add(alias, &name));
        symbol
            .aliases
            .iter()
            .for_each(|alias| aliases.add_short(&format!("{prefix}{alias}"), &name));
        self.spellings.mangled.extend((name != mangled).then_some((name, mangled)));
    }

    fn add_registers(&mut self, elf: &Elf) {
        let Platform { cores, memories, .. } = self.platform;
        for (core, spec) in cores {
            let prefix = if cores.len() == 1 { "reg" } else { core };
            let base = memories[spec.registers].span.base().0;
            for register in spec.isa_for(elf).unwrap_or(Isa::RV32IMC).registers() {
                let (start, name) = (base + 4 * u64::from(register.number), &register.name);
                let end = start + register.bytes().next_multiple_of(4);
                let span = AddressRange::between(Address(start), Address(end));
                self.add_rest(&format!("{prefix}:{name}"), span, ObjectRole::Register);
            }
        }
    }
}

/// Adds the file's objects, and tells the workload's file how else it may spell them and the
/// functions. The heap and the stack come last, and are empty until [`Workload::settle_stack`]
/// places them.
pub(super) fn add_objects(workload: &mut Workload, platform: &Platform) -> Result<()> {
    // On our own core each mode starts from reset. Another simulator's program may go on.
    let reloaded = !workload.given.names_only;
    let Workload { objects, document, image: Some(elf), .. } = workload else { return Ok(()) };
    let count = elf.symbols.len() + elf.sections.len();
    if count > MAX_SYMBOLS {
        let error = Error::new(format!("it has {count} symbols, and the limit is {MAX_SYMBOLS}"));
        return Err(elf.blame(error).fix("link it with --gc-sections, or strip some"));
    }
    let (taken, mangled) =
        (ObjectAddresses::of(objects.values()), objects.keys().cloned().collect());
    let spellings = SymbolSpellings { tasks: function_aliases(elf), ..SymbolSpellings::default() };
    let mut all = SymbolObjects { objects, platform, reloaded, taken, mangled, spellings };
    all.add_registers(elf);
    elf.symbols.iter().for_each(|symbol| all.add_symbol(symbol));
    let is_room = |name: &str| name.contains("stack") || name.contains("heap");
    for section in elf.sections.iter().filter(|section| !is_room(&section.name)) {
        let role = if section.is_code { ObjectRole::Code } else { ObjectRole::Section };
        all.add_rest(&section.name, section.span, role);
    }
    for segment in elf.segments.iter().filter(|one| one.physical.base() != one.span.base()) {
        all.add_rest("initial values", segment.physical, ObjectRole::Section);
    }
    document.spellings = all.spellings.into();
    for (name, role) in [("heap", ObjectRole::Heap), ("stack", ObjectRole::Stack)] {
        let name = if objects.contains_key(name) { format!("({name})") } else { name.to_owned() };
        objects.insert(name, object(AddressRange::between(Address(0), Address(0)), role, reloaded));
    }
    Ok(())
}

fn function_aliases(elf: &Elf) -> Aliases {
    let mut aliases = Aliases::default();
    for Symbol { name, mangled, aliases: others, .. } in elf.symbols.iter().filter(|it| it.is_code)
    {
        [name, mangled].into_iter().for_each(|alias| aliases.add(alias, name));
        others.iter().for_each(|alias| aliases.add_short(alias, name));
    }
    aliases
}

/// Gives each task of the table `at` that stands for a function that function's own name.
pub(super) fn rename_tasks(at: &TomlKey, tasks: Named<Task>, on: &Platform) -> Result<Named<Task>> {
    let mut renamed = Named::new();
    for (spelling, task) in tasks {
        let is_own = task.behaviour.is_some() || on.devices.contains_key(&spelling);
        let name = if is_own {
            (&spelling).into()
        } else {
            at.document.spellings.tasks.resolve(&spelling)
        };
        if renamed.insert(name.to_string(), task).is_some() {
            let cause = format!("another table is for the function `{name}` too");
            return at.key(&spelling).refuse(cause, "join the two");
        }
    }
    Ok(renamed)
}

/// Adds a task for each function. In an attached program, a fetch from the function starts its
/// task, unless the workload has `when` conditions of its own.
pub(super) fn add_tasks(tasks: &mut Named<Task>, elf: &Elf, map: &AddressMap) {
    let has_conditions = tasks.values().any(|task| task.when.is_some());
    for symbol in elf.symbols.iter().filter(|symbol| symbol.is_code) {
        let task = tasks.entry(symbol.name.clone()).or_default();
        task.when =
            task.when.or((!has_conditions).then_some(When::Fetched(map.first_home(symbol.span))));
    }
}

impl Workload {
    /// The object with this name, in any of its spellings.
    pub(crate) fn find_object(&self, spelling: &str) -> Option<usize> {
        self.document.spellings.objects.find(spelling, &self.objects)
    }

    /// The name of the object that is spelt so. If there is none, that is the spelling itself.
    pub(crate) fn object_named<'a>(&'a self, spelling: &'a str) -> &'a str {
        self.find_object(spelling).map_or(spelling, |object| self.object_name(object))
    }

    /// The same for a task.
    pub(crate) fn task_named<'a>(&'a self, spelling: &'a str) -> &'a str {
        let task = self.document.spellings.tasks.find(spelling, &self.tasks);
        task.map_or(spelling, |task| self.task_name(task))
    }

    /// An object's name with its symbol as the linker knows it.
    pub(crate) fn mangled<'a>(&'a self, object: &'a str) -> &'a str {
        self.document.spellings.mangled.get(object).map_or(object, String::as_str)
    }

    /// Whether the stack and the heap still lack their places.
    pub(crate) fn lacks_stack(&self) -> bool {
        self.objects.last().is_some_and(|(_, object)| object.span.size() == 0)
    }

    /// Places the stack and the heap by the linker's symbols, and by the stack that a run was
    /// `seen` to use.
    pub(crate) fn settle_stack(&mut self, platform: &Platform, seen: Option<AddressRange>) {
        let Some(elf) = self.image.clone() else { return };
        let declared = elf.label(STACK_LIMIT).zip(elf.label(STACK_TOP));
        let declared = declared.map(|(limit, top)| AddressRange::between(limit, top));
        let section = elf.sections.iter().find(|one| one.name.contains("stack"));
        let declared = declared.or(section.map(|one| one.span)).filter(|span| span.size() > 0);
        let [declared, seen] = [declared, seen].map(|it| Some(platform.map.first_home(it?)));
        let stack = match (declared, seen) {
            (Some(one), Some(other)) if one.overlaps(other) => {
                let (base, end) = (one.base().min(other.base()), one.end().max(other.end()));
                Some(AddressRange::between(base, end))
            }
            _ => seen.or(declared),
        };
        let last = self.objects.len() - 1;
        let stack =
            stack.and_then(|stack| ObjectAddresses::of(self.objects.values()).gaps(stack).pop());
        self.place(last, stack);
        let heap = elf.label(HEAP_START).and_then(|linked| {
            let start = platform.map.home(linked);
            let end = elf
                .label(HEAP_END)
                .map(|end| start.0.saturating_add(end.0.saturating_sub(linked.0)));
            let mut spans = platform.memories.values().map(|memory| memory.span);
            let memory = spans.find(|span| span.offset_of(start, 1).is_some())?;
            let end = end.map(Address).or((!platform.assumed).then_some(memory.end()))?;
            let span = AddressRange::between(start, end.min(memory.end()));
            ObjectAddresses::of(self.objects.values()).gaps(span).first().copied()
        });
        self.place(last - 1, heap);
    }

    /// Gives an object its addresses. With no `span`, removes it from the objects and from every
    /// `reads` table.
    fn place(&mut self, object: usize, span: Option<AddressRange>) {
        if let Some(span) = span {
            return self.objects[object].span = span;
        }
        self.objects.shift_remove_index(object);
        let renumber =
            |other: usize| (other != object).then(|| other - usize::from(other > object));
        for task in self.tasks.values_mut() {
            let effects = std::mem::take(&mut task.effects).into_iter();
            task.effects = effects.filter_map(|(read, one)| Some((renumber(read)?, one))).collect();
            task.effects.values_mut().for_each(|effect| effect.renumber(&renumber));
        }
    }

    /// `file:line` of an object that comes from a symbol.
    pub(crate) fn source_of(&self, object: usize) -> Option<String> {
        let Object { span, role, .. } = self.objects[object];
        let has_symbol = matches!(role, ObjectRole::Variable | ObjectRole::Code);
        let elf = self.image.as_ref().filter(|_| has_symbol)?;
        let linked = self.map.aliases(span.base()).find(|&it| elf.symbol_at(it).is_some());
        elf.source(linked.unwrap_or(span.base()))
    }

    /// The same for a function.
    pub(crate) fn source_of_task(&self, task: &str) -> Option<String> {
        self.source_of(self.objects.get_index_of(&format!("code:{task}"))?)
    }
}
