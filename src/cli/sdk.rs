//! `derate sdk`.

use std::path::PathBuf;

use clap::Args;

use super::Exit;
use super::output::tell;
use crate::install_sdk;

const EXAMPLE: &str = "\
Example:
  derate sdk ~/derate-sdk
  cmake -S my-platform -B build -DCMAKE_PREFIX_PATH=~/derate-sdk";

/// Installs the C and C++ headers, their library, a CMake package and a pkg-config file
#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Sdk {
    /// The folder that gets `include`, `lib` and `share`
    prefix: PathBuf,
}

impl Sdk {
    pub(super) fn run(&self) -> Exit {
        install_sdk(&self.prefix)?;
        tell(&format!(
            "Installed in {}. Add that folder to CMAKE_PREFIX_PATH, or its lib/pkgconfig to \
             PKG_CONFIG_PATH.",
            self.prefix.display()
        ));
        Ok(None)
    }
}
