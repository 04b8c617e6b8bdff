//! What shows from outside that a program has noticed an error: a mechanism's keys `detected`,
//! `watchdog` and `kick`, and the options of the same names.
//!
//! A [`Detector`] is written as `exit:42`, `function:NAME`, `write:ADDRESS`, `write:ADDRESS=VALUE`
//! or `prints:TEXT`.

use super::Workload;
use super::address::AddressFile;
use crate::elf::{Elf, Location};
use crate::error::{Error, Result, refuse, suggestion};
use crate::file::text::printable;
use crate::spec::TomlKey;
use crate::units::{Address, AddressRange, Duration, Quantity};

const FORMS: &str = "give exit:STATUS, function:NAME, write:ADDRESS or prints:TEXT";

/// Something that a program does.
#[derive(Clone, PartialEq)]
pub(crate) enum ProgramEvent {
    Exit(u32),
    /// It comes to the instruction at this address.
    Function(Address),
    Write(StorePattern),
    Prints(String),
    /// It names a symbol, and the study has no ELF file. Only a run needs the address.
    Unresolved,
}

/// Some stores to some bytes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct StorePattern {
    pub(crate) span: AddressRange,
    value: StoredValue,
}

#[derive(Clone, Copy, PartialEq)]
enum StoredValue {
    Any,
    /// For a variable that the start-up code clears.
    NotZero,
    Exactly(u64),
}

/// Where a value was given: at a key of the workload, or as an option.
#[derive(Clone)]
pub(crate) enum GivenAt {
    Key(TomlKey),
    Option(&'static str),
}

/// An event as the user has named it.
#[derive(Clone)]
pub(crate) struct Detector {
    pub(crate) event: ProgramEvent,
    pub(crate) text: String,
    pub(crate) given_at: GivenAt,
}

#[derive(Clone)]
pub(crate) struct Watchdog {
    pub(crate) timeout: Duration,
    /// A function or a store that restarts it. With none, it expires once the program is overdue.
    pub(crate) kick: Option<Detector>,
    pub(crate) given_at: GivenAt,
}

/// The mechanisms that the caller names, beyond the file's.
#[derive(Clone, Default)]
pub(crate) struct DetectionOptions {
    pub(crate) detected: Vec<String>,
    pub(crate) watchdog: Option<Duration>,
    pub(crate) kick: Option<String>,
}

impl GivenAt {
    /// Points an error there.
    pub(crate) fn blame(&self, error: Error) -> Error {
        match self {
            Self::Key(key) => key.blame(error),
            Self::Option(name) => error.option(name),
        }
    }
}

impl StorePattern {
    /// Whether it holds for a store to these bytes. An unknown `value` fits only where any does.
    #[inline(always)]
    pub(crate) fn matches(&self, bytes: AddressRange, value: Option<u64>) -> bool {
        self.span.overlaps(bytes)
            && match self.value {
                StoredValue::Any => true,
                StoredValue::NotZero => value.is_some_and(|value| value != 0),
                StoredValue::Exactly(own) => bytes.base() == self.span.base() && value == Some(own),
            }
    }
}

impl Detector {
    pub(super) fn check(text: &str, given_at: GivenAt, workload: &Workload) -> Result<Self> {
        let event = event(text, workload).map_err(|error| given_at.blame(error))?;
        Ok(Self { event, text: printable(text), given_at })
    }

    /// An error whose `cause` completes a sentence that starts with this detector.
    pub(crate) fn error(&self, cause: &str, fix: &str) -> Error {
        self.given_at.blame(Error::new(format!("`{}` {cause}", self.text)).fix(fix))
    }
}

impl Watchdog {
    pub(super) fn check(
        timeout: Duration,
        given_at: GivenAt,
        kick: Option<Detector>,
    ) -> Result<Self> {
        if timeout == Duration::ZERO {
            let error = Error::new("a watchdog cannot expire at once").fix("give a longer time");
            return Err(given_at.blame(error));
        }
        let is_unfit = |kick: &&Detector| {
            matches!(kick.event, ProgramEvent::Exit(_) | ProgramEvent::Prints(_))
        };
        match kick.as_ref().filter(is_unfit) {
            Some(kick) => {
                Err(kick.error("cannot restart a watchdog", "give function:NAME or write:ADDRESS"))
            }
            None => Ok(Self { timeout, kick, given_at }),
        }
    }
}

fn event(text: &str, workload: &Workload) -> Result<ProgramEvent> {
    match text.split_once(':').filter(|(_, rest)| !rest.trim().is_empty()) {
        Some(("exit", status)) => number(status)
            .and_then(|status| u32::try_from(status).ok())
            .or_else(|| status.trim().parse().ok().map(i32::cast_unsigned))
            .map(ProgramEvent::Exit)
            .ok_or_else(|| {
                let error = Error::new(format!("`{}` is no exit status", printable(status)));
                error.fix("give a whole number, as in exit:42")
            }),
        Some(("function", name)) => function(name.trim(), workload),
        Some(("write", place)) => store(place, workload),
        Some(("prints", text)) => Ok(ProgramEvent::Prints(text.to_owned())),
        _ => refuse(format!("`{}` is nothing that a program does", printable(text)), FORMS),
    }
}

fn number(text: &str) -> Option<u64> {
    Address::parse(text).ok().map(|number| number.0)
}

fn function(name: &str, workload: &Workload) -> Result<ProgramEvent> {
    if let Some(address) = number(name) {
        return Ok(ProgramEvent::Function(workload.map.home(Address(address))));
    }
    let Some(elf) = workload.image.as_deref() else { return Ok(ProgramEvent::Unresolved) };
    let own = workload.document.spellings.tasks.resolve(name);
    let symbol = elf.symbols.iter().find(|symbol| symbol.is_code && symbol.name == own);
    let is_data = |address: &Address| elf.symbol_at(*address).is_some_and(|it| !it.is_code);
    let label = || elf.label(&[name]).filter(|address| !is_data(address));
    let entry = symbol.map(|symbol| symbol.span.base()).or_else(label);
    entry
        .map(|entry| ProgramEvent::Function(workload.map.home(entry)))
        .ok_or_else(|| unknown_function(name, elf))
}

fn store(text: &str, workload: &Workload) -> Result<ProgramEvent> {
    let (place, value) = text.split_once('=').map_or((text, None), |(it, is)| (it, Some(is)));
    let value = value.map(|value| {
        number(value).map(StoredValue::Exactly).ok_or_else(|| {
            let error = Error::new(format!("`{}` is no value for a store", printable(value)));
            error.fix("give a whole number from 0 up, as in write:state=3")
        })
    });
    let (name, value, elf) = (place.trim(), value.transpose()?, workload.image.as_deref());
    let object = workload.find_object(name).map(|object| workload.objects[object].span);
    let span = match (object.filter(|span| span.size() > 0), AddressFile::parse(name), elf) {
        (Some(span), ..) => span,
        (None, Ok(AddressFile::Symbol(_)), None) => return Ok(ProgramEvent::Unresolved),
        (None, place, _) => {
            let Location { address, size } = place.map_err(Error::new)?.locate(elf)?;
            AddressRange::between(address, Address(address.0.saturating_add(size.unwrap_or(1))))
        }
    };
    let span = workload.map.first_home(span);
    let bases = workload.map.aliases(span.base()).chain([span.base()]);
    let is_cleared = bases.filter_map(|base| AddressRange::new(base, span.size())).any(|span| {
        elf.is_some_and(|elf| {
            elf.load_address(span).is_none() && elf.segments.iter().any(|it| it.span.covers(span))
        })
    });
    let usual = if is_cleared { StoredValue::NotZero } else { StoredValue::Any };
    Ok(ProgramEvent::Write(StorePattern { span, value: value.unwrap_or(usual) }))
}

fn unknown_function(name: &str, elf: &Elf) -> Error {
    let error = Error::new(format!("{} has no function `{}`", elf.path.display(), printable(name)));
    let mut names = elf.symbols.iter().filter(|it| it.is_code).map(|it| &it.name[..]);
    let nearest = suggestion(name, &mut names);
    error.fix(format!("a function that was inlined needs `noinline`; else {nearest}"))
}
