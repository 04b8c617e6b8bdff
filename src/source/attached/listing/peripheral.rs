//! Guesses whether a target is a peripheral, which has registers and no SRAM.
//!
//! Nothing that a socket shows can prove that. The guess is therefore cautious: it needs a sign of
//! a peripheral, and no sign of a memory. A target that shows neither counts as SRAM.

use rustc_hash::FxHashSet;

use super::ListedTarget;
use crate::bridge::ProbeAccess;
use crate::spec::platform::MemoryLayout;
use crate::trace::audit::ValueAudit;
use crate::trace::{Access, MemoryId, TaskId};
use crate::units::{Address, AddressRange};

/// A block of registers is taken to use this many different addresses at most.
const MAX_REGISTERS: usize = 64;
/// Traffic alone is a sign only if it keeps to so few addresses, over at least so many accesses.
const FEW_REGISTERS: usize = 4;
const ENOUGH_ACCESSES: u64 = 16;

/// Kinds of module that seldom hold SRAM. Those that often do, such as controllers for CAN,
/// Ethernet, USB or a display, are missing on purpose.
const PERIPHERAL_WORDS: [&str; 28] = [
    "uart",
    "usart",
    "serial",
    "console",
    "terminal",
    "term",
    "tty",
    "gpio",
    "led",
    "leds",
    "timer",
    "rtc",
    "wdt",
    "watchdog",
    "pwm",
    "adc",
    "dac",
    "spi",
    "clint",
    "plic",
    "nvic",
    "gic",
    "intc",
    "syscall",
    "finisher",
    "prci",
    "regs",
    "registers",
];
const MEMORY_PARTS: [&str; 10] =
    ["ram", "mem", "tcm", "cache", "buf", "fifo", "scratch", "spm", "ocm", "bank"];

/// Why a target is taken for a peripheral.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PeripheralSign {
    /// Its module has this word in its name.
    Name(&'static str),
    /// A few addresses are written again and again, and never read.
    OnlyWritten,
    /// A few addresses are read again and again, and their values change with no write.
    ChangesByItself,
}

/// The traffic of a target, for as long as it could be that of registers.
pub(super) struct RegisterTraffic {
    addresses: FxHashSet<Address>,
    values: ValueAudit,
}

impl Default for RegisterTraffic {
    fn default() -> Self {
        let everywhere = AddressRange::between(Address(0), Address(u64::MAX));
        Self {
            addresses: FxHashSet::default(),
            values: ValueAudit::new([MemoryLayout::whole(everywhere)]),
        }
    }
}

impl RegisterTraffic {
    pub(super) fn take(&mut self, access: &ProbeAccess<'_>) {
        let &ProbeAccess { kind, time, address, size, values, .. } = access;
        // A burst counts as several registers.
        let words = (0..u64::from(size)).step_by(8).map(|it| Address(address.0.saturating_add(it)));
        let room = (MAX_REGISTERS + 1).saturating_sub(self.addresses.len());
        self.addresses.extend(words.take(room));
        if self.addresses.len() <= FEW_REGISTERS
            && AddressRange::new(address, size.into()).is_some()
        {
            let (offset, task, memory) = (address.0, TaskId::UNNAMED, MemoryId(0));
            self.values.take(&Access { time, offset, size, task, job: 0, memory, kind }, values);
        }
    }
}

/// The words of a name such as `SimplePLIC` or `uart_0`, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for letter in name.chars() {
        spaced.extend((last.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphabetic() { letter.to_ascii_lowercase() } else { ' ' });
        last = letter;
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

impl ListedTarget {
    /// Whether it is fetched from, asked for DMI, used widely, or named like a memory.
    fn looks_like_memory(&self) -> bool {
        let names = self.sockets.iter().flat_map(|socket| socket.rsplit('.').take(2));
        let is_named = |name: &str| MEMORY_PARTS.iter().any(|it| name.to_lowercase().contains(it));
        self.accesses.fetches > 0
            || self.wants_dmi
            || self.registers.addresses.len() > MAX_REGISTERS
            || names.into_iter().any(is_named)
    }

    /// The sign in its traffic, if it has the only socket of its module. Another socket could read
    /// what this one writes, or write what it reads.
    fn traffic_sign(&self, all: &[Self]) -> Option<PeripheralSign> {
        let is_alone =
            all.iter().filter(|other| other.module_path() == self.module_path()).count() == 1;
        let is_narrow = self.registers.addresses.len() <= FEW_REGISTERS;
        if !(is_alone && is_narrow && self.accesses.total() >= ENOUGH_ACCESSES) {
            None
        } else if self.accesses.reads == 0 {
            Some(PeripheralSign::OnlyWritten)
        } else {
            (self.registers.values.wrong_words() > 0).then_some(PeripheralSign::ChangesByItself)
        }
    }

    /// `None` if it may be SRAM. It is one of `all` the design's targets.
    pub(crate) fn peripheral_sign(&self, all: &[Self]) -> Option<PeripheralSign> {
        let words = words(self.module());
        // A short word must stand alone, since `sampled` is no LED.
        let is_in_name = |known: &&str| {
            words.iter().any(|word| word == known || (known.len() > 3 && word.ends_with(known)))
        };
        let sign = PERIPHERAL_WORDS.into_iter().find(is_in_name).map(PeripheralSign::Name);
        sign.or_else(|| self.traffic_sign(all)).filter(|_| !self.looks_like_memory())
    }
}

#[cfg(test)]
mod tests {
    use super::PeripheralSign::*;
    use super::*;
    use crate::trace::AccessKind::{self, Fetch, Read, Write};
    use crate::trace::audit::Values;
    use crate::units::Time;

    /// A target that has seen 100 accesses of 4 bytes. `access` gives each one's kind, address and
    /// value.
    fn target(socket: &str, access: fn(u64) -> (AccessKind, u64, u64)) -> ListedTarget {
        let mut target = ListedTarget { sockets: vec![socket.to_owned()], ..Default::default() };
        for (kind, address, value) in (0..100).map(access) {
            let (time, address, values) = (Time::ZERO, Address(address), Values::Word(value));
            target.take(&ProbeAccess {
                source: 0,
                process: 0,
                kind,
                time,
                address,
                size: 4,
                values,
            });
        }
        target
    }

    fn sign(socket: &str, access: fn(u64) -> (AccessKind, u64, u64)) -> Option<PeripheralSign> {
        let all = [target(socket, access)];
        all[0].peripheral_sign(&all)
    }

    /// One word, which holds what was written to it.
    fn stored(step: u64) -> (AccessKind, u64, u64) {
        (if step.is_multiple_of(2) { Write } else { Read }, 0, step / 2)
    }

    #[test]
    fn a_peripherals_name_counts_unless_something_speaks_for_a_memory() {
        assert_eq!(sign("top.SimplePLIC.in", stored), Some(Name("plic")));
        assert_eq!(sign("top.dbguart0.in", stored), Some(Name("uart")));
        for socket in ["top.uart.rx_fifo.in", "top.uart_ram.in", "top.sampled.in", "uart.u1.in"] {
            assert_eq!(sign(socket, stored), None, "{socket}");
        }
        assert_eq!(sign("top.uart.in", |step| (Write, 4 * step, 0)), None);
        assert_eq!(sign("top.uart.in", |_| (Fetch, 0, 0)), None);
    }

    #[test]
    fn traffic_counts_only_if_it_keeps_to_a_few_addresses_of_a_module_with_one_socket() {
        assert_eq!(sign("top.u1.in", |step| (Write, 0, step)), Some(OnlyWritten));
        assert_eq!(sign("top.u1.in", |step| (Read, 4, step)), Some(ChangesByItself));
        assert_eq!(sign("top.u1.in", |_| (Read, 4, 7)), None);
        assert_eq!(sign("top.u1.in", |step| (Write, step % 5 * 4, step)), None);
        assert_eq!(sign("top.sram.in", |step| (Read, 4, step)), None);
        let ports = [
            target("top.u1.a", |step| (Write, 0, step)),
            target("top.u1.b", |step| (Read, 0, step)),
        ];
        assert!(ports.iter().all(|port| port.peripheral_sign(&ports).is_none()));
    }
}
