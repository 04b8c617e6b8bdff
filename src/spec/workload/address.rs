//! An address in a workload file, which may be a number or a symbol of the ELF file.

use crate::elf::{Elf, Location};
use crate::error::{Error, Result};
use crate::spec::TomlKey;
use crate::units::{Address, Quantity};

#[derive(Clone)]
pub(super) enum AddressFile {
    Number(Address),
    Symbol(String),
}

impl Quantity for AddressFile {
    const EXPECTED: &'static str = "an address such as 0x2000_0000, or a symbol";

    fn parse(text: &str) -> Result<Self, String> {
        match Address::parse(text) {
            Err(_)
                if text.trim().starts_with(|first: char| first.is_alphabetic() || first == '_') =>
            {
                Ok(Self::Symbol(text.trim().to_owned()))
            }
            number => number.map(Self::Number),
        }
    }
}

impl AddressFile {
    pub(super) fn locate(&self, elf: Option<&Elf>) -> Result<Location> {
        match (self, elf) {
            (&Self::Number(address), _) => Ok(Location { address, size: None }),
            (Self::Symbol(name), Some(elf)) => elf.locate(name),
            (Self::Symbol(name), None) if name.bytes().all(|it| it.is_ascii_hexdigit()) => {
                let cause = format!("`{name}` looks hexadecimal, but has no 0x");
                Err(Error::new(cause).fix(format!("write 0x{name}, or name an ELF file")))
            }
            (Self::Symbol(name), None) => {
                let cause = format!("`{name}` is no address, and no ELF file gives symbols");
                Err(Error::new(cause).fix("write a number, or name the ELF file").option("elf"))
            }
        }
    }

    /// The same, for the value of the key `at`.
    pub(super) fn check(&self, at: &TomlKey, elf: Option<&Elf>) -> Result<Location> {
        self.locate(elf).map_err(|error| at.blame(error))
    }
}
