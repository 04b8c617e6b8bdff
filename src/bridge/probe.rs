//! Builds the two libraries that are loaded into an unchanged program.
//!
//! The *stub* is plain C, and finds out which SystemC library the program uses. The *probe* watches
//! the program's sockets. It is compiled against the headers of exactly that SystemC, with the same
//! C++ standard and ABI, which we read from the library's symbols.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{env, fs};

use memchr::memmem;

use super::sdk::{CachedLibrary, cached, words};
use crate::error::{Error, Result, list, refuse};

pub(super) const REBUILD_ADVICE: &str = "rebuild the program with a call of derate::track() before \
                                   sc_start(); `derate sdk` writes the header and library for that";

/// Versions before this lack the interfaces by which multi-sockets are found.
const OLDEST: [u32; 3] = [2, 3, 2];
const NEWEST_MAJOR: u32 = 3;

pub(super) fn stub() -> Result<CachedLibrary> {
    cached("stub.so", &[], |folder| {
        let objects = folder.compile_library("-fvisibility=hidden")?;
        let flags = "-shared -fvisibility=hidden -fexceptions";
        folder.compile_c(&format!("{flags} src/preload.c {objects} -ldl -o stub.so"))
    })
}

fn contains(bytes: &[u8], text: &str) -> bool {
    memmem::find(bytes, text.as_bytes()).is_some()
}

/// Whether a program has SystemC inside it, and no part of derate.
pub(super) fn has_static_systemc(program: &OsStr) -> bool {
    let on_path = env::var_os("PATH").filter(|_| !program.as_encoded_bytes().contains(&b'/'));
    let path = match on_path {
        Some(folders) => {
            env::split_paths(&folders).map(|one| one.join(program)).find(|one| one.is_file())
        }
        None => Some(PathBuf::from(program)).filter(|path| path.is_file()),
    };
    path.and_then(|path| fs::read(path).ok()).is_some_and(|bytes| {
        // This is a message of SystemC's kernel, which no header holds.
        bytes.starts_with(b"\x7fELF")
            && contains(&bytes, "sc_start called after sc_stop has been called")
            && !["DERATE_CHANNEL", "libderate"].iter().any(|ours| contains(&bytes, ours))
    })
}

/// A SystemC library's version and C++ standard, from a symbol such as
/// `sc_api_version_2_3_4_cxx201703L`.
fn identify(library: &[u8]) -> Option<([u32; 3], Option<u32>)> {
    const MARK: &[u8] = b"sc_api_version_";
    let rest = &library[memmem::find(library, MARK)? + MARK.len()..];
    let rest = String::from_utf8_lossy(&rest[..rest.len().min(32)]);
    let number = |part: &str| part.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok();
    let mut parts = rest.split('_');
    let version = [number(parts.next()?)?, number(parts.next()?)?, number(parts.next()?)?];
    Some((version, parts.next().and_then(|part| number(part.strip_prefix("cxx")?))))
}

/// The compiler's name for the C++ standard with this value of `__cplusplus`. Until a standard is
/// final, that value lies anywhere above the last one's, and the draft's name stays valid later.
fn dialect(standard: u32) -> &'static str {
    match standard {
        ..=201103 => "c++11",
        201104..=201402 => "c++14",
        201403..=201703 => "c++17",
        201704..=202002 => "c++2a",
        202003..=202302 => "c++2b",
        _ => "c++2c",
    }
}

fn header_version(include: &Path) -> Option<[u32; 3]> {
    let header = fs::read(include.join("sysc/kernel/sc_ver.h")).ok()?;
    let header = String::from_utf8_lossy(&header);
    let defined = |part: &str| {
        let name = format!("SC_VERSION_{part}");
        header.lines().find_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            ["#define", found, number, ..] if found == name => number.parse().ok(),
            _ => None,
        })
    };
    Some([defined("MAJOR")?, defined("MINOR")?, defined("PATCH")?])
}

fn dotted(version: [u32; 3]) -> String {
    version.map(|number| number.to_string()).join(".")
}

/// The headers of this very version: in `home` if given, or else beside the library.
fn headers(library: &Path, version: [u32; 3], home: Option<&Path>) -> Result<PathBuf> {
    let variable = env::var_os("SYSTEMC_HOME").map(PathBuf::from);
    let beside = library.ancestors().skip(2).take(2).map(Path::to_owned);
    let homes: Vec<PathBuf> = match home {
        Some(home) => vec![home.to_owned()],
        None => beside.chain(variable).collect(),
    };
    let folders =
        homes.iter().flat_map(|home| [home.join("include"), home.join("src"), home.clone()]);
    let found = folders.filter_map(|one| Some((header_version(&one)?, one.canonicalize().ok()?)));
    let found: Vec<_> = found.collect();
    let same = found.iter().find(|(theirs, _)| *theirs == version);
    same.map(|(_, folder)| folder.clone()).ok_or_else(|| {
        let others = found.first().map_or(
            format!("none are in {}", list(homes.iter().map(|home| home.display()))),
            |(theirs, folder)| format!("those in {} are of {}", folder.display(), dotted(*theirs)),
        );
        let version = dotted(version);
        let cause =
            format!("the probe needs the headers of the program's SystemC {version}; {others}");
        let fix = format!("{REBUILD_ADVICE}; or else name that SystemC's folder");
        Error::new(cause).fix(fix).option("systemc")
    })
}

/// The probe for a program that has loaded this SystemC `library`.
pub(super) fn probe(library: &Path, home: Option<&Path>) -> Result<CachedLibrary> {
    let library = library.canonicalize().map_err(|error| Error::io("find", library, &error))?;
    let bytes = fs::read(&library).map_err(|error| Error::io("read", &library, &error))?;
    let found = identify(&bytes);
    let supported = found.filter(|(version, _)| *version >= OLDEST && version[0] <= NEWEST_MAJOR);
    let Some((version, Some(standard))) = supported else {
        let version = found.map_or("an unknown version".into(), |(version, _)| dotted(version));
        let used = format!("the program uses SystemC {version} ({})", library.display());
        let cause = format!("{used}, and the probe needs {} to {NEWEST_MAJOR}.x", dotted(OLDEST));
        return refuse(cause, "report its accesses through derate.h; see `derate sdk`");
    };
    let dialect = dialect(standard);
    // The version is checked above. SystemC's own check would also insist on the program's writer
    // policy, which the probe has no use for.
    let mut arguments = words(&format!(
        "-std={dialect} -DSC_CPLUSPLUS={standard}L -DSC_DISABLE_API_VERSION_CHECK -O2 -fPIC \
         -shared -fvisibility=hidden -pthread -Iinclude src/attach.cpp -o probe.so"
    ));
    let binds_statically = contains(&bytes, "SC_DISABLE_VIRTUAL_BIND_DEFINED_");
    arguments.extend(binds_statically.then(|| "-DSC_DISABLE_VIRTUAL_BIND".into()));
    let has_old_abi = !contains(&bytes, "__cxx11");
    arguments.extend(has_old_abi.then(|| "-D_GLIBCXX_USE_CXX11_ABI=0".into()));
    arguments.extend(["-I".into(), headers(&library, version, home)?.into(), library.into()]);
    let ingredients = [arguments.join(OsStr::new(" ")).into_encoded_bytes(), bytes].concat();
    cached("probe.so", &ingredients, |folder| {
        let objects = folder.compile_library("-fvisibility=hidden")?;
        folder.run("CXX", "c++", &[words(&objects), arguments].concat())
    })
    .map_err(|error| error.during("cannot build the probe"))
}

#[cfg(test)]
mod tests {
    use super::{dialect, identify};

    /// The values are those that GCC's manual lists for `__cplusplus`.
    #[test]
    fn a_draft_standard_has_the_name_that_its_compiler_knows() {
        let values = [199711, 201103, 201402, 201703, 201709, 202002, 202100, 202302, 202400];
        let years = ["11", "11", "14", "17", "2a", "2a", "2b", "2b", "2c"];
        assert_eq!(values.map(|value| &dialect(value)[3..]), years);
    }

    #[test]
    fn a_library_is_known_by_its_version_symbol() {
        let new = identify(b"_ZN7sc_core31sc_api_version_3_0_1_cxx201703LIXadL_ZNS_");
        assert_eq!(new, Some(([3, 0, 1], Some(201703))));
        assert_eq!(identify(b"_ZN7sc_core20sc_api_version_2_3_1C1Ev"), Some(([2, 3, 1], None)));
        assert_eq!(identify(b"no such symbol"), None);
    }
}
