//! The C and C++ sources that come inside this program, and the means to compile them.
//!
//! `derate sdk` installs them for users. `derate attach` compiles the stub and the probe from them,
//! and keeps those in the user's cache folder.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use include_dir::{Dir, include_dir};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::error::{Error, Result};
use crate::file::text::hex;
use crate::file::{embedded, write};

static SOURCES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/cpp");

/// The files in `cpp/src` that make up libderate, without their `.c`.
const LIBRARY: [&str; 8] =
    ["alias", "channel", "connection", "fork", "plan", "process", "region", "watch"];

/// Lines of a compiler's complaint that an error quotes.
const QUOTED_LINES: usize = 12;

/// Each file below a folder of `cpp`, with its path from there.
fn files(folder: &str) -> Vec<(&'static Path, &'static [u8])> {
    SOURCES.get_dir(folder).map(embedded).unwrap_or_default()
}

/// The files from which the libraries that we load into a simulator are built.
fn compiled() -> Vec<(&'static Path, &'static [u8])> {
    ["include", "src", "qemu"].map(files).concat()
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(|error| Error::io("read", path, &error))
}

/// The sources in a scratch folder, in which compilers run.
pub(super) struct BuildFolder(TempDir);

impl BuildFolder {
    pub(super) fn new() -> Result<Self> {
        let folder = tempfile::tempdir();
        let folder = folder.map_err(|error| Error::io("use", &env::temp_dir(), &error))?;
        for (path, contents) in compiled() {
            write(&folder.path().join(path), contents)?;
        }
        Ok(Self(folder))
    }

    /// Runs the tool that an environment `variable` names, or else the `usual` one.
    pub(super) fn run(&self, variable: &str, usual: &str, arguments: &[OsString]) -> Result<()> {
        let tool = env::var(variable).ok().filter(|tool| !tool.trim().is_empty());
        let tool = tool.as_deref().unwrap_or(usual);
        // As in make, the variable may hold a launcher or flags too.
        let mut words = tool.split_whitespace();
        let mut command = Command::new(words.next().unwrap_or(usual));
        command.args(words).args(arguments).current_dir(self.0.path());
        let output = command.output().map_err(|error| {
            Error::new(format!("cannot run `{tool}`: {error}"))
                .fix(format!("install it, or name yours in the variable {variable}"))
        })?;
        if output.status.success() {
            return Ok(());
        }
        let complaint = String::from_utf8_lossy(&output.stderr);
        let complaint = Vec::from_iter(complaint.lines().take(QUOTED_LINES)).join("\n");
        Err(Error::new(format!("`{tool}` failed:\n{complaint}")))
    }

    /// Runs the C compiler with our usual flags and these.
    pub(super) fn compile_c(&self, arguments: &str) -> Result<()> {
        let usual = "-std=gnu11 -D_GNU_SOURCE -O2 -fPIC -pthread -Iinclude";
        self.run("CC", "cc", &words(&format!("{usual} {arguments}")))
    }

    /// Compiles libderate with these further flags, and returns the names of its object files.
    pub(super) fn compile_library(&self, flags: &str) -> Result<String> {
        self.compile_c(&format!(
            "{flags} -c {}",
            LIBRARY.map(|it| format!("src/{it}.c")).join(" ")
        ))?;
        Ok(LIBRARY.map(|name| format!("{name}.o")).join(" "))
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

pub(super) fn words(text: &str) -> Vec<OsString> {
    text.split_whitespace().map(OsString::from).collect()
}

/// A library that is built once and cached. Where the cache cannot be written, it lives in its
/// build folder for as long as this value does.
pub(super) struct CachedLibrary {
    pub(super) path: PathBuf,
    _folder: Option<BuildFolder>,
}

/// The library that `build` leaves in its folder as `name`. It is built again only if our
/// sources or its other `ingredients` differ, or if the cached file is damaged.
pub(super) fn cached(
    name: &str,
    ingredients: &[u8],
    build: impl FnOnce(&BuildFolder) -> Result<()>,
) -> Result<CachedLibrary> {
    let mut hasher = Sha256::new();
    compiled().iter().for_each(|(_, bytes)| hasher.update(bytes));
    hasher.update(ingredients);
    for variable in ["CC", "CXX"] {
        hasher.update(env::var_os(variable).unwrap_or_default().as_encoded_bytes());
    }
    // A home may be shared between machines of several kinds.
    hasher.update(env!("DERATE_BUILD"));
    hasher.update(fs::read("/etc/os-release").unwrap_or_default());
    let hash = hex(&hasher.finalize()[..12]);
    let kept = cache_folder().map(|folder| folder.join(format!("{hash}-{name}")));
    if let Some(path) = kept.clone().filter(|path| is_intact(path)) {
        return Ok(CachedLibrary { path, _folder: None });
    }
    let folder = BuildFolder::new()?;
    build(&folder)?;
    let mut library = read(&folder.path(name))?;
    library.extend(Sha256::digest(&library));
    Ok(match kept.filter(|path| write(path, &library).is_ok()) {
        Some(path) => CachedLibrary { path, _folder: None },
        None => CachedLibrary { path: folder.path(name), _folder: Some(folder) },
    })
}

/// A cached library ends in the SHA-256 of the rest, which the dynamic linker does not look at.
fn is_intact(path: &Path) -> bool {
    let bytes = fs::read(path).unwrap_or_default();
    bytes.split_last_chunk::<32>().is_some_and(|(rest, hash)| Sha256::digest(rest)[..] == hash[..])
}

fn cache_folder() -> Option<PathBuf> {
    let own = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let usual = || Some(env::home_dir().filter(|home| home.is_absolute())?.join(".cache"));
    Some(own.or_else(usual)?.join("derate"))
}

/// Installs the headers, the C library, the CMake package and the pkg-config file under `prefix`.
pub(crate) fn write_sdk(prefix: &Path) -> Result<()> {
    let folder = BuildFolder::new()?;
    let objects = folder.compile_library("")?;
    folder.compile_c(&format!("-shared {objects} -Wl,-soname,libderate.so -o libderate.so"))?;
    folder.run("AR", "ar", &words(&format!("rcs libderate.a {objects}")))?;
    for library in ["libderate.a", "libderate.so"] {
        write(&prefix.join("lib").join(library), &read(&folder.path(library))?)?;
    }
    for (path, contents) in files("include") {
        write(&prefix.join(path), contents)?;
    }
    for (path, contents) in files("examples") {
        write(&prefix.join("share/derate").join(path), contents)?;
    }
    files("cmake").into_iter().try_for_each(|(path, contents)| {
        let is_cmake = path.extension().is_some_and(|extension| extension == "cmake");
        let place = prefix.join(if is_cmake { "lib/cmake/derate" } else { "lib/pkgconfig" });
        let text =
            String::from_utf8_lossy(contents).replace("@VERSION@", env!("CARGO_PKG_VERSION"));
        write(&place.join(path.file_name().unwrap_or_default()), text.as_bytes())
    })
}
