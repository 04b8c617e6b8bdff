//! Calls to the host: by `ecall` as under Linux, and by semihosting.
//!
//! An RTOS yields with a bare `ecall`, whatever `a7` happens to hold. So once some `ecall` has
//! reached the program's own handler, all later ones do too.

use crate::cpu::exception::Trap;
use crate::cpu::machine::Requester;
use crate::cpu::{ExceptionCause, MicroOp, StopReason};
use crate::spec::platform::Extension;

const T0: u8 = 5;
const A0: u8 = 10;
const A1: u8 = 11;
const A2: u8 = 12;
const A7: u8 = 17;
const BREAK: u32 = 214;
/// What a C library asks as it starts and ends, and can do without: close, lseek and fstat.
const OPTIONAL: [u32; 3] = [57, 62, 80];
/// The instructions on either side of a semihosting `ebreak`.
const BRACKETS: [u32; 2] = [0x01f0_1013, 0x4070_5013];

pub(super) fn system_call(by: &mut Requester<'_>, has_handler: bool) -> Result<(), Trap> {
    let (board, hart) = (&by.machine.board, &mut by.machine.hart);
    // The bits of an exit code that any output depends on.
    let heard = if board.is_exit_code_output() { !0 } else { 0 };
    let number = if board.isa.has(Extension::E) { T0 } else { A7 };
    if !board.host_calls.unwrap_or(!hart.conduct.handles_calls) {
        hart.conduct.has_handled_exit |= hart.x[usize::from(number)] == Requester::EXIT;
        return Err((ExceptionCause::Call, 0));
    }
    let result = match by.register(number, if has_handler { heard } else { !0 }) {
        Requester::EXIT => {
            by.machine.stop = Some(StopReason::Exited(by.register(A0, heard)));
            return Ok(());
        }
        Requester::WRITE => {
            let [start, length] = [A1, A2].map(|one| by.register(one, !0));
            by.print(start, Some(length)).map(|()| length)?
        }
        BREAK if !has_handler => {
            let wanted = by.register(A0, !0);
            by.move_break(wanted)
        }
        call if !has_handler && OPTIONAL.contains(&call) => Requester::UNSUPPORTED,
        _ => return Err((ExceptionCause::Call, 0)),
    };
    by.set_register(A0, result);
    Ok(())
}

/// Any `ebreak` traps, unless it is a semihosting call.
pub(super) fn breakpoint(op: &MicroOp, by: &mut Requester<'_>) -> Result<(), Trap> {
    let around = [-4, 4].map(|step| by.peek(op.pc.wrapping_add_signed(step), 4));
    match op.length == 4 && around == BRACKETS.map(Some) {
        true => by.semihost([A0, A1]),
        false => Err((ExceptionCause::Breakpoint, op.pc)),
    }
}
