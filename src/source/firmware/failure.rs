//! Words for an exception that has ended a run, or that the program has handled.

use super::FirmwareProgram;
use crate::cpu::{AddressSpace, Exception, ExceptionCause, Machine, Unknown};
use crate::error::Error;
use crate::spec::platform::{Extension, Isa, IsaFamily};
use crate::units::Address;

const UNDER_QEMU: &str = "run it under QEMU with `derate attach`";

impl FirmwareProgram<'_> {
    fn is_arm(&self) -> bool {
        self.board.isa.family == IsaFamily::CortexM
    }

    /// Why an instruction has been illegal, if it was because of its bits alone.
    fn unknown(&self, Exception { at, value, .. }: Exception) -> Option<Unknown> {
        Machine::new(self.board.clone(), AddressSpace::default()).unknown(value, at)
    }

    /// An instruction as a disassembler shows it, where Arm's first halfword comes first.
    fn encoding(&self, word: u32) -> String {
        format!(
            "{:#010x}",
            if self.is_arm() && word > 0xffff { word.rotate_left(16) } else { word }
        )
    }

    pub(crate) fn describe(&self, exception: Exception) -> String {
        use ExceptionCause::*;
        let Exception { cause, at, value } = exception;
        let (place, isa) = (self.elf.describe(Address(at.pc.into())), self.board.isa);
        let (guard, access) = (
            if self.is_arm() { "MPU" } else { "PMP" },
            if matches!(cause, Load | ForbiddenLoad | MisalignedLoad) { "load" } else { "store" },
        );
        match cause {
            Illegal => {
                let instruction = format!("the instruction {} at {place}", self.encoding(value));
                let lacks = |name: &str, extension: &str| {
                    format!(
                        "{instruction} is {name}, from {extension}, which this {isa} core lacks"
                    )
                };
                match self.unknown(exception) {
                    Some(Unknown::Optional { name, extension }) => {
                        lacks(name, &extension.title(isa))
                    }
                    Some(Unknown::Unsupported { name, extension }) if self.is_arm() => {
                        lacks(name, extension)
                    }
                    Some(Unknown::Unsupported { name, extension }) => {
                        lacks(name, &format!("the extension {extension}"))
                    }
                    Some(Unknown::Undefined) => format!("{instruction} is undefined in {isa}"),
                    None => format!("{instruction} is not allowed in the core's present state"),
                }
            }
            Fetch => format!("the program jumps to {place}, where there is no memory"),
            ForbiddenFetch => {
                format!("the program jumps to {place}, where the {guard} forbids code")
            }
            MisalignedFetch => format!("the program jumps to {place}, which is not aligned"),
            Load | Store => format!("a {access} at {place} finds no memory at {value:#x}"),
            ForbiddenLoad | ForbiddenStore => {
                format!("the {guard} forbids a {access} at {place} to reach {value:#x}")
            }
            MisalignedLoad | MisalignedStore => {
                format!("a {access} at {place} is not aligned, at {value:#x}")
            }
            FloatOff => {
                format!("the floating-point instruction at {place} finds the FPU switched off")
            }
            WrongSet => {
                format!("the program jumps to {place} by an even address, which is not Thumb code")
            }
            WrongReturn => {
                format!("a handler returns to {value:#x}, which fits no exception or frame")
            }
            DivisionByZero => format!("the instruction at {place} divides by zero"),
            Reset => format!("the program asks for a reset at {place}"),
            Breakpoint | Call => format!("nothing handles the {} at {place}", self.mnemonic(cause)),
        }
    }

    fn mnemonic(&self, cause: ExceptionCause) -> &'static str {
        let names = if self.is_arm() { ["bkpt", "svc"] } else { ["ebreak", "ecall"] };
        names[usize::from(cause == ExceptionCause::Call)]
    }

    /// The same for an exception that a handler takes.
    pub(super) fn describe_trap(&self, exception: Exception) -> String {
        let place = self.elf.describe(Address(exception.at.pc.into()));
        match exception.cause {
            cause @ (ExceptionCause::Breakpoint | ExceptionCause::Call) => {
                format!("it makes the {} at {place}", self.mnemonic(cause))
            }
            _ => self.describe(exception),
        }
    }

    /// How to get an extension that another core here has.
    fn remedy_for_lack(&self, extension: Extension) -> String {
        let wanted = self.board.isa.with(&[extension]);
        let is_built_for = Isa::of(self.elf).is_ok_and(|isa| isa.has(extension));
        let registers = format!("give its `registers` a size of {} bytes", wanted.register_bytes());
        match self.board.core.isa {
            None if is_built_for => {
                format!("the core has no room for an FPU's registers: {registers}")
            }
            _ if wanted.register_bytes() > self.board.core.register_bytes => {
                format!("add that to the core's `isa` in the platform, and {registers}")
            }
            _ => "build it with an -march that has that, or add it to the core's `isa`".to_owned(),
        }
    }

    pub(super) fn exception_error(&self, exception: Exception) -> Error {
        use ExceptionCause::*;
        let fix = match (exception.cause, self.unknown(exception)) {
            (Illegal, Some(Unknown::Optional { extension, .. })) => self.remedy_for_lack(extension),
            (Illegal, Some(Unknown::Unsupported { .. })) => {
                format!("build it and its libraries without that, or {UNDER_QEMU}")
            }
            (Call | Breakpoint, _) if self.is_arm() => {
                "the host takes `bkpt 0xab`; an `svc` needs a vector table and its priority".into()
            }
            (Call | Breakpoint, _) => {
                "the host takes calls 64 and 93; set mtvec for any other trap".into()
            }
            (FloatOff, _) => "let the start-up code switch it on".into(),
            (Reset, _) => "a mode is one run from reset: let it exit, or give a duration".into(),
            (Fetch | Load | Store, _) => {
                "if there is memory or a device, give a platform that has it; else mend the program"
                    .into()
            }
            _ => "mend the program".into(),
        };
        Error::new(self.describe(exception)).fix(fix)
    }

    /// Whether an exception is for a known instruction that the core does not have.
    pub(super) fn is_lacking(&self, exception: Exception) -> bool {
        let unknown =
            self.unknown(exception).filter(|_| exception.cause == ExceptionCause::Illegal);
        matches!(unknown, Some(Unknown::Optional { .. } | Unknown::Unsupported { .. }))
    }
}
