//! Prepares a user's QEMU for a run with our plugin, whose sources are in `cpp/qemu`.
//!
//! A command runs QEMU if one of its words names a `qemu-system-*` program. We add the plugin to
//! its options, and `-icount`, so that each instruction takes the same time and a run repeats.

mod memory_map;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

pub(crate) use self::memory_map::{QemuMachine, QemuRegion, RegionKind};
use super::sdk::{CachedLibrary, cached, words};
use crate::error::{Error, Result, refuse};
use crate::memo::Memo;
use crate::units::Duration;

const PREFIX: &str = "qemu-system-";
const TARGETS: [&str; 4] = ["arm", "aarch64", "riscv32", "riscv64"];
/// The releases that have version 4 of the plugin interface.
const RELEASES: [&str; 2] = ["9.2", "10.0"];
const INSTALL: &str = "install QEMU 9.2 or 10.0, with plugins; Debian 13 and the backports of \
                       Debian 12 have 10.0";
/// Unless the command says otherwise, an instruction takes 2 to this power of nanoseconds.
const USUAL_SHIFT: u32 = 3;
/// QEMU's own limit for that.
const MAX_SHIFT: u32 = 10;

/// The files in `cpp/qemu`, without their `.c`.
const SOURCES: [&str; 8] = [
    "exceptions",
    "exports",
    "flips",
    "instructions",
    "memories",
    "plugin",
    "processor",
    "semihosting",
];

/// The part of a command that runs QEMU: the program, and all that follows.
#[derive(Clone, Copy)]
pub(crate) struct Qemu<'a> {
    program: &'a OsStr,
    options: &'a [OsString],
}

/// What follows `qemu-system-` in the name of a program.
fn target_of(program: &OsStr) -> Option<&str> {
    Path::new(program).file_name()?.to_str()?.strip_prefix(PREFIX)
}

/// The value of a key in an option such as `shift=3,sleep=off`, whose first key may be left out.
fn first_key<'a>(option: &'a str, key: &str) -> Option<&'a str> {
    let mut named = option.split(',').filter_map(|it| it.strip_prefix(key)?.strip_prefix('='));
    named.next_back().or(option.split(',').next().filter(|first| !first.contains('=')))
}

/// A path as the value of an option, in which a comma is doubled.
fn escaped(before: &str, path: &Path) -> OsString {
    let parts = Vec::from_iter(path.as_os_str().as_bytes().split(|&byte| byte == b','));
    OsStr::from_bytes(&[before.as_bytes(), &parts.join(&b",,"[..])].concat()).to_owned()
}

impl<'a> Qemu<'a> {
    pub(crate) fn in_command(command: &'a [OsString]) -> Option<Self> {
        let at = command.iter().position(|word| target_of(word).is_some())?;
        Some(Self { program: &command[at], options: &command[at + 1..] })
    }

    fn target(self) -> &'a str {
        target_of(self.program).unwrap_or_default()
    }

    /// The word after each use of an option. QEMU takes one dash or two.
    fn values(self, option: &'a str) -> impl Iterator<Item = &'a str> {
        let is_option = move |word: &OsString| {
            word.to_str().and_then(|it| it.strip_prefix('-')).map(|it| it.trim_start_matches('-'))
                == Some(option)
        };
        let uses = self.options.windows(2).filter(move |pair| is_option(&pair[0]));
        uses.map(|pair| pair[1].to_str().unwrap_or_default())
    }

    fn shift(self) -> Result<u32> {
        let Some(shift) = self.values("icount").filter_map(|it| first_key(it, "shift")).last()
        else {
            return Ok(USUAL_SHIFT);
        };
        shift.parse().ok().filter(|&shift| shift <= MAX_SHIFT).ok_or_else(|| {
            Error::new(format!("with `-icount shift={shift}`, an instruction has no fixed time"))
                .fix(format!("give a number from 0 to {MAX_SHIFT}: it then takes 2^N ns"))
        })
    }

    /// The simulated time of one instruction.
    pub(crate) fn instruction_time(self) -> Result<Duration> {
        Ok(Duration::from_ns(1 << self.shift()?))
    }

    /// Its version, such as `10.0.2`. One that cannot run our plugin is refused.
    pub(crate) fn version(self) -> Result<String> {
        static HELP: LazyLock<Memo<OsString, Result<String, String>>> =
            LazyLock::new(Memo::default);
        let name = self.program.to_string_lossy();
        if !TARGETS.iter().any(|target| self.target().starts_with(target)) {
            let cause = format!("`{name}` has processors that derate cannot follow");
            return refuse(cause, format!("use {PREFIX}{}", TARGETS.join(", -")));
        }
        let help = HELP.get(self.program.to_owned(), || {
            let output = Command::new(self.program).arg("-help").stdin(Stdio::null()).output();
            Ok(String::from_utf8_lossy(&output.map_err(|it| it.to_string())?.stdout).into_owned())
        });
        let help = help.as_ref().as_ref();
        let help =
            help.map_err(|why| Error::new(format!("cannot run `{name}`: {why}")).fix(INSTALL))?;
        let version = help.split_whitespace().skip_while(|&word| word != "version").nth(1);
        let version = version.unwrap_or("an unknown version");
        let cause = if !RELEASES.iter().any(|it| version.starts_with(&format!("{it}."))) {
            format!("`{name}` is {version}, whose interface for plugins is another than version 4")
        } else if !help.contains("\n-plugin ") {
            format!("`{name}` was built without plugins")
        } else {
            return Ok(version.to_owned());
        };
        refuse(cause, INSTALL)
    }

    pub(super) fn plugin(self) -> Result<CachedLibrary> {
        self.version()?;
        let built = cached("qemu.so", &[], |folder| {
            let objects = folder.compile_library("-fvisibility=hidden")?;
            let sources = SOURCES.map(|name| format!("qemu/{name}.c")).join(" ");
            folder.compile_c(&format!("-shared {sources} {objects} -ldl -o qemu.so"))
        });
        built.map_err(|error| error.during("cannot build the plugin for QEMU"))
    }

    /// The options to add to the command. QEMU merges a second `-icount` into the first. A run that
    /// is `unseen` opens no window, and leaves the images of its drives as they are.
    pub(super) fn further_options(self, plugin: &Path, unseen: bool) -> Result<Vec<OsString>> {
        let mut options = words(&format!("-icount shift={},sleep=off,align=off", self.shift()?));
        options.extend(["-plugin".into(), escaped("file=", plugin)]);
        if self.values("rtc").next().is_none() {
            options.extend(words("-rtc base=2000-01-01T00:00:00,clock=vm"));
        }
        if unseen {
            options.extend(words("-display none -snapshot"));
        }
        Ok(options)
    }

    /// The text with which each of QEMU's own messages starts.
    pub(crate) fn message_start(self) -> String {
        format!("{}: ", Path::new(self.program).file_name().unwrap_or_default().display())
    }

    /// Takes QEMU's own messages out of what it has printed. They may start in the middle of a line.
    pub(crate) fn without_messages(self, printed: &[u8]) -> Vec<u8> {
        let mark = self.message_start();
        let lines = printed.split_inclusive(|&byte| byte == b'\n');
        let own = lines
            .map(|line| &line[..memchr::memmem::find(line, mark.as_bytes()).unwrap_or(line.len())]);
        own.flatten().copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::{Qemu, words};

    #[test]
    fn the_shift_is_read_as_qemu_reads_it() {
        let shift = |options: &str| {
            Qemu::in_command(&words(&format!("nice ./qemu-system-arm {options}")))
                .unwrap()
                .shift()
                .ok()
        };
        assert_eq!(shift("-M virt"), Some(3));
        assert_eq!(shift("-icount 5"), Some(5));
        assert_eq!(shift("--icount sleep=on,shift=0 -icount align=off"), Some(0));
        assert_eq!(shift("-icount 5 -icount shift=6"), Some(6));
        assert_eq!(shift("-icount auto"), None);
    }
}
