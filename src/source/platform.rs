//! Checks a platform file, with the libraries of C++ models that it names.

use crate::bridge::ip::NativeLoader;
use crate::error::Result;
use crate::spec::{Platform, TomlFile};

pub(crate) fn check_platform(file: &TomlFile) -> Result<Platform> {
    Platform::check(file, &NativeLoader)
}
