//! Looks at a simulator that stands still, through `/proc`, for anything that a fork would lose or
//! share. The formats are those of the manual page proc(5).

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use super::ForkObstacle;
use crate::file::text::printable;

/// Devices that have no state.
const PLAIN_DEVICES: [&str; 4] = ["/dev/null", "/dev/zero", "/dev/random", "/dev/urandom"];
const STANDARD_OUTPUT: u32 = 1;
/// There must be room for this many times the simulator's own memory.
const SPARE_COPIES: u64 = 8;

pub(super) enum OpenFileKind {
    /// Standard output, which had this many bytes.
    Output {
        length: u64,
    },
    Read(PathBuf),
    Written(PathBuf),
}

pub(super) struct OpenFile {
    pub(super) number: u32,
    pub(super) flags: OFlags,
    pub(super) offset: u64,
    pub(super) kind: OpenFileKind,
}

pub(super) struct ProcessState {
    /// Those that each run must open anew.
    pub(super) files: Vec<OpenFile>,
    /// Whether it has stayed in the folder that we have started it in.
    pub(super) is_in_our_folder: bool,
}

/// What cannot be looked at is not known to be safe.
impl From<io::Error> for ForkObstacle {
    fn from(error: io::Error) -> Self {
        Self::Shared(format!("something that cannot be seen ({error})"))
    }
}

/// The first word after a key, in lines such as `pos:  12`.
fn field<'a>(text: &'a str, key: &str) -> &'a str {
    let line = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':'));
    line.and_then(|line| line.split_whitespace().next()).unwrap_or_default()
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

fn shared(path: &Path) -> ForkObstacle {
    ForkObstacle::Shared(format!("`{}`", printable(&path.to_string_lossy())))
}

fn is_ring(path: &Path) -> bool {
    let folder = path.parent().and_then(Path::file_name).unwrap_or_default();
    path.ends_with("ring") && folder.as_encoded_bytes().starts_with(b"derate-")
}

/// `None` for one that all runs may share.
fn open_file(process: &Path, number: u32) -> Result<Option<OpenFile>, ForkObstacle> {
    let link = process.join(format!("fd/{number}"));
    // While it waits for us, the probe keeps opening and closing its ring, to see that we are alive.
    let path = match fs::read_link(&link) {
        Ok(path) if is_ring(&path) => return Ok(None),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        path => path?,
    };
    let file = fs::metadata(&link)?;
    let details = fs::read_to_string(process.join(format!("fdinfo/{number}")))?;
    let flags = u32::from_str_radix(field(&details, "flags"), 8).unwrap_or_default();
    let (flags, offset) = (OFlags::from_bits_retain(flags), field(&details, "pos").parse());
    let is_same =
        |other: PathBuf| fs::metadata(other).is_ok_and(|it| identity(&it) == identity(&file));
    // Whoever started us may have left something open, such as make its job server.
    let is_inherited = number > 2 && is_same(format!("/proc/self/fd/{number}").into());
    let kind = match flags & OFlags::ACCMODE {
        _ if file.is_file() && is_same(process.join(format!("fd/{STANDARD_OUTPUT}"))) => {
            OpenFileKind::Output { length: file.len() }
        }
        _ if is_inherited || file.is_dir() => return Ok(None),
        _ if PLAIN_DEVICES.iter().any(|device| path == Path::new(device)) => return Ok(None),
        OFlags::RDONLY if file.is_file() => OpenFileKind::Read(path),
        OFlags::WRONLY if file.is_file() => OpenFileKind::Written(path),
        _ => return Err(shared(&path)),
    };
    Ok(Some(OpenFile { number, flags, offset: offset.unwrap_or_default(), kind }))
}

/// A line of `maps` is `START-END PERMISSIONS OFFSET DEVICE INODE PATH`.
fn check_mappings(process: &Path) -> Result<(), ForkObstacle> {
    for line in String::from_utf8_lossy(&fs::read(process.join("maps"))?).lines() {
        let mut words = line.splitn(6, ' ');
        let is_shared = words.nth(1).is_some_and(|it| it.contains('w') && it.ends_with('s'));
        let path = Path::new(words.last().unwrap_or_default().trim_start());
        if is_shared && !is_ring(path) {
            return Err(shared(path));
        }
    }
    Ok(())
}

/// `line` is the process's socket to us.
pub(super) fn state_of(pid: i32, line: u32) -> Result<ProcessState, ForkObstacle> {
    let process = PathBuf::from(format!("/proc/{pid}"));
    let status = String::from_utf8_lossy(&fs::read(process.join("status"))?).into_owned();
    let kibibytes = |text: &str, key| field(text, key).parse::<u64>().unwrap_or_default();
    let available = kibibytes(&fs::read_to_string("/proc/meminfo")?, "MemAvailable");
    if field(&status, "Threads") != "1" {
        return Err(ForkObstacle::Threads);
    } else if fs::read(process.join("timers")).is_ok_and(|timers| !timers.is_empty()) {
        return Err(ForkObstacle::ChildOrTimer);
    }
    check_mappings(&process)?;
    let mut files = Vec::new();
    for entry in fs::read_dir(process.join("fd"))? {
        let number = entry?.file_name().to_str().and_then(|name| name.parse().ok());
        if let Some(number) = number.filter(|&number| number != line) {
            files.extend(open_file(&process, number)?);
        }
    }
    if available < SPARE_COPIES * kibibytes(&status, "RssAnon") {
        return Err(ForkObstacle::Memory);
    }
    let is_in_our_folder = fs::read_link(process.join("cwd"))? == std::env::current_dir()?;
    Ok(ProcessState { files, is_in_our_folder })
}
