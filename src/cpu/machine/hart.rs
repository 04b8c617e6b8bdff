//! The state of the core, which a snapshot holds. *Hart* is RISC-V's word for a hardware thread.

use std::any::Any;

use dyn_clone::DynClone;

use super::requester::Requester;
use crate::cpu::devices::Devices;
use crate::cpu::exception::Trap;
use crate::cpu::files::HostFiles;
use crate::cpu::micro_op::RESERVATION;
use crate::cpu::outside::OutsideTraffic;
use crate::cpu::protection::AccessRules;
use crate::cpu::translation::{Decoded, Translation};
use crate::cpu::{CodePoint, Exception, ExceptionCause, MicroOp, REGISTERS, RegisterFile};
use crate::spec::platform::CoreSpec;
use crate::trace::RtosContext;

/// All that an instruction set adds to the engine: its decoder, and the state and behaviour of its
/// control registers, traps, interrupts and timer.
pub(in crate::cpu) trait Architecture: Any + DynClone + Send + Sync {
    /// Whether another is of the same kind, and in the same state.
    fn equals(&self, other: &dyn Any) -> bool;

    /// The bytes of the instruction that starts with this halfword.
    fn length(&self, first: u32) -> u32;

    /// `word` has the instruction's bytes, in little-endian order. The result depends on nothing
    /// but those and its [`CodePoint`].
    fn decode(&self, word: u32, into: &mut Translation) -> Decoded;

    /// Carries out a `System` operation. The hart's place is that of the next instruction already.
    fn carry_out(&mut self, op: &MicroOp, by: &mut Requester<'_>) -> Result<(), Trap>;

    /// Called between two instructions, after each one of the slow path and at each event. It ends
    /// sleep, takes an interrupt, and brings the hart's state and rules up to date.
    fn attend(&mut self, by: &mut Requester<'_>);

    /// Enters the handler of an exception, or stops the machine if there can be none.
    fn raise(&mut self, exception: Exception, by: &mut Requester<'_>);

    /// The next cycle at which its timer acts, or `u64::MAX` if it never will.
    fn next_event(&self, cycle: u64) -> u64;

    /// Whether an interrupt could be taken, if one came.
    fn takes_interrupts(&self) -> bool;

    /// The address of the code to which a fault leads, if it has any.
    fn handler(&self) -> Option<u32>;

    /// Whether a jump to this address is no fetch, but the return from a handler.
    fn is_trap_return(&self, _pc: u32) -> bool {
        false
    }

    /// Whether one of its own devices has this address.
    fn has_device(&self, address: u32) -> bool;

    /// Reads such a device. The bits beyond `size` are dropped afterwards.
    fn read_device(&mut self, address: u32, size: u32, cycle: u64) -> Result<u32, Trap>;

    fn write_device(&mut self, address: u32, size: u32, value: u32, cycle: u64)
    -> Result<(), Trap>;
}

dyn_clone::clone_trait_object!(Architecture);

/// What the program has done so far that bears on how its run is judged.
#[derive(Clone, Copy, Default)]
pub(crate) struct Conduct {
    /// An `ecall` has reached the program's own handler.
    pub(crate) handles_calls: bool,
    /// One of those had the number of the host's exit call.
    pub(crate) has_handled_exit: bool,
    /// The first load or store that found no memory, and that a handler has taken.
    pub(crate) missing_device: Option<Exception>,
    /// It has jumped to itself, with no interrupt enabled.
    pub(crate) is_parked: bool,
    /// The last exception, and how often in a row it has come back as soon as its handler returned.
    pub(crate) last_trap: Option<(Exception, u32)>,
    /// The instructions that had retired when a handler last returned.
    pub(in crate::cpu) returned_at: u64,
    /// Its last load from a described peripheral.
    pub(in crate::cpu) poll: Poll,
}

/// A load from a peripheral, and how long the program has repeated it with nothing changing.
#[derive(Clone, Copy, Default)]
pub(in crate::cpu) struct Poll {
    /// A hash of the address, the value, the core's registers and `interval`.
    pub(super) state: u64,
    /// The instructions that had retired, and how many of them since the load before.
    pub(super) retired: u64,
    pub(super) interval: u64,
    /// The cycle of the first load in a row with this `state`.
    pub(super) since: u64,
}

#[derive(Clone)]
pub(crate) struct Hart {
    pub(crate) x: RegisterFile,
    /// The place of the next instruction.
    pub(crate) at: CodePoint,
    pub(crate) cycle: u64,
    pub(crate) retired: u64,
    /// The first bad address or unsupported instruction that a handler has taken.
    pub(crate) first_fault: Option<Exception>,
    pub(crate) conduct: Conduct,
    pub(crate) outside: OutsideTraffic,
    /// The thread or the handler that it is in, if the program has an RTOS.
    pub(crate) context: RtosContext,
    /// Present while it sleeps: the cycle before which nothing is known to wake it.
    pub(in crate::cpu) asleep_until: Option<u64>,
    /// The events since it last ran.
    pub(super) idle_events: u32,
    pub(in crate::cpu) rules: AccessRules,
    pub(in crate::cpu) devices: Devices,
    pub(super) files: HostFiles,
    /// Absent while one of its own methods has the machine.
    pub(super) architecture: Option<Box<dyn Architecture>>,
}

impl Hart {
    pub(in crate::cpu) fn new(
        at: CodePoint,
        core: &CoreSpec,
        architecture: impl Architecture,
    ) -> Self {
        Self {
            x: [0; REGISTERS],
            at,
            cycle: 0,
            retired: 0,
            first_fault: None,
            conduct: Conduct::default(),
            outside: OutsideTraffic::default(),
            context: RtosContext::default(),
            asleep_until: None,
            idle_events: 0,
            rules: AccessRules::default(),
            devices: Devices::new(core),
            files: HostFiles::default(),
            architecture: Some(Box::new(architecture)),
        }
    }

    #[inline]
    pub(super) fn architecture(&self) -> &dyn Architecture {
        self.architecture.as_deref().expect("its own methods do not ask for it")
    }

    /// The address of the code to which a fault leads, if the program has any.
    pub(crate) fn handler(&self) -> Option<u32> {
        self.architecture().handler()
    }

    /// Whether a jump to this address is no fetch, but the return from a handler.
    pub(crate) fn is_trap_return(&self, pc: u32) -> bool {
        self.architecture().is_trap_return(pc)
    }

    /// Whether it would go on as another does, given the same registers and memories.
    pub(crate) fn is_in_step_with(&self, other: &Self) -> bool {
        let reservation = |hart: &Self| hart.x[usize::from(RESERVATION)];
        let position = |hart: &Self| (hart.at, hart.cycle, hart.asleep_until, reservation(hart));
        position(self) == position(other)
            && self.architecture().equals(other.architecture())
            && (&self.devices, &self.files, &self.outside)
                == (&other.devices, &other.files, &other.outside)
    }

    /// From now on it may access whatever memory there is, until it next attends to events.
    pub(crate) fn lift_rules(&mut self) {
        self.rules = AccessRules::default();
    }

    /// The next cycle at which a timer or a device acts, or `u64::MAX` if none will.
    pub(super) fn next_event(&self) -> u64 {
        self.architecture().next_event(self.cycle).min(self.devices.next_event(self.cycle))
    }

    /// Notes an exception that the program's handler is about to take.
    pub(super) fn note_exception(&mut self, exception: Exception) {
        let conduct = &mut self.conduct;
        let is_at_once = conduct.returned_at == self.retired;
        let repeated = conduct.last_trap.filter(|&(last, _)| last == exception && is_at_once);
        conduct.last_trap = Some((exception, repeated.map_or(0, |it| it.1.saturating_add(1))));
        if matches!(exception.cause, ExceptionCause::Load | ExceptionCause::Store) {
            conduct.missing_device.get_or_insert(exception);
        }
    }
}

impl Requester<'_> {
    /// Lends the machine to a method of its architecture.
    pub(super) fn with_architecture<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Architecture, &mut Self) -> T,
    ) -> T {
        let mut architecture = self.machine.hart.architecture.take().expect("it is lent once");
        let result = work(&mut *architecture, self);
        self.machine.hart.architecture = Some(architecture);
        result
    }
}
