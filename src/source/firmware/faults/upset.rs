//! Follows the wrong bits of one strike on the core, and hides them from some tasks.
//!
//! The bits lie in the core's own memory. To hide them, the run pauses whenever it passes between a
//! task that is to see them and one that is not, and they are inverted again. That goes on until
//! the program has overwritten them.

use smallvec::SmallVec;

use crate::cpu::{CoreAccess, Machine, MicroOp, Observer, RegisterFile};
use crate::source::fault::detection::UpsetReads;
use crate::source::fault::{ByteLocation, Overwrite, Visibility, WrongBits};
use crate::source::firmware::FirmwareProgram;
use crate::spec::Workload;
use crate::trace::TaskId;

#[derive(Clone, Copy)]
struct WrongByte {
    place: ByteLocation,
    bits: u8,
    /// Its value before the strike.
    right: u8,
}

pub(super) struct UpsetWatch<'a> {
    program: &'a FirmwareProgram<'a>,
    workload: &'a Workload,
    visibility: Visibility<'a>,
    /// Those that have not been overwritten.
    bytes: SmallVec<[WrongByte; 2]>,
    /// Those that the last instruction has overwritten, with its task.
    overwritten: SmallVec<[(WrongByte, TaskId); 2]>,
    /// The task that runs, and whether it is to see the wrong bits.
    task: Option<TaskId>,
    shows: bool,
    /// Whether the memory holds them now.
    is_shown: bool,
    /// The latest comes last.
    readers: Vec<TaskId>,
    reads: UpsetReads,
    overwrite: Option<Overwrite>,
}

impl FirmwareProgram<'_> {
    /// A byte's address on the core's bus; absent for a register.
    pub(super) fn address(&self, place: ByteLocation) -> Option<u32> {
        let is_register = usize::from(place.memory) == self.board.core.registers;
        (!is_register).then(|| place.address(&self.system.platform).0 as u32)
    }

    pub(super) fn byte(&self, machine: &Machine, place: ByteLocation) -> u8 {
        match self.address(place) {
            Some(address) => machine.space.peek(address, 1).unwrap_or(0) as u8,
            None => {
                machine.hart.x[place.offset as usize / 4].to_le_bytes()[place.offset as usize % 4]
            }
        }
    }

    pub(super) fn invert(&self, machine: &mut Machine, place: ByteLocation, bits: u8) {
        match self.address(place) {
            Some(address) => {
                _ = machine.poke(address, 1, (self.byte(machine, place) ^ bits).into())
            }
            None => {
                let (number, bits) =
                    (place.offset as usize / 4, u32::from(bits) << (8 * (place.offset % 4)));
                machine.hart.x[number] ^= bits & self.board.register_bits[number];
            }
        }
    }
}

impl<'a> UpsetWatch<'a> {
    /// For these `wrong` bits, which the machine holds already.
    pub(super) fn new(
        program: &'a FirmwareProgram<'a>,
        visibility: Visibility<'a>,
        machine: &Machine,
        wrong: &WrongBits,
    ) -> Self {
        let bytes = wrong.iter().map(|&(place, bits)| WrongByte {
            place,
            bits,
            right: program.byte(machine, place) ^ bits,
        });
        // The accelerator reads while any function runs, so nothing can be kept for it alone.
        let accelerator = program.names.name(program.board.accelerator.0 as usize);
        let visibility =
            if visibility == Visibility::Only(accelerator) { Visibility::All } else { visibility };
        Self {
            program,
            workload: &program.system.workload,
            visibility,
            bytes: bytes.collect(),
            overwritten: SmallVec::new(),
            task: None,
            shows: true,
            is_shown: true,
            readers: Vec::new(),
            reads: UpsetReads::default(),
            overwrite: None,
        }
    }

    pub(super) fn is_live(&self) -> bool {
        !self.bytes.is_empty()
    }

    fn name(&self, task: TaskId) -> &'a str {
        self.program.names.name(task.0 as usize)
    }

    /// From now on this task runs.
    #[cold]
    pub(super) fn enter(&mut self, task: TaskId) {
        self.task = Some(task);
        self.shows = self.visibility.shows(self.workload, self.name(task));
    }

    /// Does what it has paused the run for.
    pub(super) fn settle(&mut self, machine: &mut Machine) {
        for (byte, task) in std::mem::take(&mut self.overwritten) {
            let read =
                self.reads.first.filter(|_| self.program.byte(machine, byte.place) == byte.right);
            let after = read.map(|read| self.program.clock().cycles(machine.hart.cycle - read));
            self.overwrite = Some(Overwrite::new(self.overwrite.take(), self.name(task), after));
        }
        if std::mem::replace(&mut self.is_shown, self.shows) != self.shows {
            self.bytes.iter().for_each(|it| self.program.invert(machine, it.place, it.bits));
        }
    }

    #[cold]
    fn note(&mut self, touch: CoreAccess) {
        if touch.kind.writes() {
            let is_met = |byte: &WrongByte| touch.meets(byte.place.memory, byte.place.offset, 1);
            let met = self.bytes.iter().copied().filter(is_met);
            self.overwritten.extend(met.map(|byte| (byte, touch.task)));
            return self.bytes.retain(|byte| !is_met(byte));
        }
        if touch.task != TaskId::OUTSIDE && self.readers.last() != Some(&touch.task) {
            self.readers.retain(|&task| task != touch.task);
            self.readers.push(touch.task);
        }
        if self.is_shown && self.reads.first_use.is_none() {
            let is_use = self.visibility.is_use(self.workload, self.name(touch.task));
            self.reads.note(touch.cycle, is_use);
        }
    }

    /// Who has read the upset, and the store that has ended all of it.
    pub(super) fn finish(self) -> (UpsetReads, Option<Overwrite>) {
        let readers = self.readers.iter().map(|&task| self.name(task).to_owned()).collect();
        let overwrite = self.overwrite.filter(|_| self.bytes.is_empty());
        (UpsetReads { readers, ..self.reads }, overwrite)
    }
}

impl Observer for UpsetWatch<'_> {
    #[inline(always)]
    fn watches(&self) -> bool {
        true
    }

    #[inline(always)]
    fn breaks_at(&mut self, op: &MicroOp, _: u64, _: &RegisterFile) -> bool {
        let task = TaskId(op.task.into());
        if self.task != Some(task) && self.visibility != Visibility::All {
            self.enter(task);
        }
        self.shows != self.is_shown
    }

    #[inline(always)]
    fn touch(&mut self, touch: CoreAccess) {
        if self.bytes.iter().any(|byte| touch.meets(byte.place.memory, byte.place.offset, 1)) {
            self.note(touch);
        }
    }

    #[inline(always)]
    fn pauses(&self) -> bool {
        self.shows != self.is_shown || !self.overwritten.is_empty()
    }
}
