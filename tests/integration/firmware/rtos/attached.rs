//! The same program in another simulator, which reports each fetch, load and store.

use super::*;
use crate::attach::run_reporter;

/// The position in the code of the instruction in each cycle.
const PATH: [u32; 28] = [
    0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 21, 22, 23, 24, 25, 10, 11, 12, 13, 26, 27, 14, 15, 16, 17, 18,
    19, 20,
];

/// What the program does, with some further accesses after the fetch of a cycle.
fn script(image: &Image, further: &[(usize, &str)]) -> String {
    let data = [
        (5, "w", 0, DATA + THREAD_A),
        (6, "r", EARLY as u32, 0),
        (7, "w", RUNNING, 1),
        (8, "r", STACK_A + 60, 0),
        (13, "r", TICKS as u32, 0),
        (15, "r", RESUMED as u32, 0),
        (17, "w", 0, DATA + THREAD_B),
        (19, "r", QUEUE, 0),
        (21, "r", STACK_B + 60, 0),
    ];
    let cycles = PATH.into_iter().enumerate().map(|(cycle, place)| {
        let (time, word) = (10 * cycle, image.code[place as usize]);
        let own = data.iter().filter(|it| it.0 == cycle);
        let own = own
            .map(|(_, kind, offset, value)| format!("{kind}:{time}:{}:4:{value} ", DATA + offset));
        let further = further.iter().filter(|it| it.0 == cycle).map(|it| format!("{} ", it.1));
        format!("r:{time}:{}:4:{word} {}", CODE + 4 * place, String::from_iter(own.chain(further)))
    });
    String::from_iter(cycles) + "finish:280"
}

fn attached(image: &Image, workload: &str, flags: &str) -> Value {
    run_reporter(&rtos_bench(image, workload), flags, &script(image, &[])).json()
}

#[test]
fn one_run_gives_the_names_that_our_own_core_does_with_or_without_the_audit() {
    for flags in ["--elf f.elf", "--elf f.elf --no-audit"] {
        let image = two_threads();
        let ran = run_reporter(&rtos_bench(&image, ""), flags, &script(&image, &[]));
        assert_readers(&ran.json(), &BY_THREAD);
        assert_blocks(&ran.json());
        assert_eq!(ran.stderr.matches("attached\n").count(), 1);
    }
}

#[test]
fn the_ledger_has_the_names_and_needs_no_elf_file() {
    let (image, expected) = (two_threads(), [&BY_THREAD[..3], &[("thread:beta", 10.5)]].concat());
    let bench = rtos_bench(&image, PROBABILITIES);
    let result =
        run_reporter(&bench, "--elf f.elf --ledger-out saved", &script(&image, &[])).json();
    assert_readers(&result, &expected);
    assert_eq!(bench.analyze("--ledger saved")["mission"], result["mission"]);
    assert_eq!(bench.run("explore p.toml w.toml --ledger saved --by object").status, 0);
}

#[test]
fn a_named_function_stays_a_task() {
    let result = attached(&two_threads(), "[tasks.receive]", "--elf f.elf");
    assert_readers(
        &result,
        &[&BY_THREAD[..3], &[("receive", 19.0), ("thread:beta", 21.0)]].concat(),
    );
}

#[test]
fn reading_a_handlers_code_as_data_neither_starts_nor_ends_it() {
    let image = two_threads();
    let read = |cycle: usize, place: usize| {
        format!("r:{}:{}:4:{}", 10 * cycle, CODE as usize + 4 * place, image.code[place])
    };
    let script = script(&image, &[(11, &read(11, 25)), (16, &read(16, 21))]);
    assert_readers(
        &run_reporter(&rtos_bench(&image, ""), "--elf f.elf", &script).json(),
        &BY_THREAD,
    );
}

#[test]
fn on_arm_a_handler_has_returned_when_a_fetch_is_no_call_and_no_return_within_it() {
    let mut image = renamed(two_threads(), "freertos_risc_v_trap_handler", "UART_IRQHandler");
    image.machine = 40;
    // In cycle 11 the handler also calls `receive`, which reads `early` once more.
    let call = format!("r:110:{}:4:{} r:110:{}:4:0", CODE + 4 * 26, image.code[26], DATA + 8);
    // In cycle 12 it reads a constant that lies in `main`.
    let constant = format!("r:120:{}:4:{}", CODE + 4, image.code[1]);
    let ran = run_reporter(
        &rtos_bench(&image, ""),
        "--elf f.elf",
        &script(&image, &[(11, &call), (12, &constant)]),
    );
    // Both readers of `early` share its first 6 cycles.
    let handler = ("isr:UART_IRQHandler", 13.0 + 3.0 + 5.0);
    assert_readers(&ran.json(), &[("main", 3.0), BY_THREAD[1], handler, BY_THREAD[3]]);
}

#[test]
fn a_when_on_the_current_thread_pointer_renames_one_thread_or_none() {
    let claim = "tasks.logger.when = { written = 'pxCurrentTCB', value = 'ucHeap + 0xe8' }";
    let result = attached(&two_threads(), claim, "--elf f.elf");
    assert_readers(&result, &[&BY_THREAD[..3], &[("logger", 40.0)]].concat());
    assert!(has_object(&result, "stack:logger"));
    let result = attached(&two_threads(), "tasks.any.when.written = 'pxCurrentTCB'", "--elf f.elf");
    assert_readers(&result, &BY_THREAD);
    assert!(!warnings(&result).contains(&"unmet_when"));
}

#[test]
fn with_when_alone_the_interrupted_task_resumes_at_the_handlers_mret() {
    let by_number = "tasks.a.when = { written = 0x2000, value = 0x2068 }
        tasks.others.when = { written = 0x2000 }
        tasks.tick.when = { fetched = 0x1054, size = 20 }";
    let by_symbol = by_number
        .replace("0x2000", "'pxCurrentTCB'")
        .replace("0x1054, size = 20", "'freertos_risc_v_trap_handler'");
    for (workload, flags) in [(by_number, ""), (&by_symbol, "--elf f.elf")] {
        let result = attached(&two_threads(), workload, flags);
        assert_readers(&result, &[("a", 6.0 + 8.0 + 15.0), ("tick", 13.0), ("others", 40.0)]);
        assert!(!warnings(&result).contains(&"handler_task"));
    }
    let result = attached(&two_threads(), &by_number.replace("size = 20", "size = 16"), "");
    assert_readers(&result, &[("a", 6.0 + 8.0), ("tick", 13.0 + 15.0), ("others", 40.0)]);
    assert!(warnings(&result).contains(&"handler_task"));
}
