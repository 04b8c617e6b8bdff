//! The credit that the analysis gives to the software's own checks, and what it reports of them.

mod cases;
mod chain;
mod injection;
mod judge;

use crate::workbench::Workbench;

/// A table of 0.5 FIT, and an output that nothing can strike. Every 100 us, `control` reads the
/// table at 20 us and `check` at 60 us. So the check comes first for 40 % of the upsets, and 40 us
/// after the first use for the others.
fn table(control: &str, check: &str, goal: &str) -> Workbench {
    let workload = format!(
        "objects.table = {{ base = 0x1000, size = 64 }}
        objects.out = {{ base = 0x2000, size = 4, output = true }}
        tasks.control.reads.table = {{ {control} }}
        tasks.check.reads.table = {{ {check} }}
        modes.run = {{ period = '100 us', trace = 't.csv' }}
        {goal}\n"
    );
    let safe = "memories.safe = { base = 0x2000, size = 4, ser = '0 FIT/Mbit' }\ndsps.dsp";
    let rows = "20000,R,0x1000,64,control 21000,W,0x2000,4,control 60000,R,0x1000,64,check";
    Workbench::new(&workload).edit("p.toml", "dsps.dsp", safe).with_trace("t.csv", rows)
}

/// A goal that leaves so many microseconds from the first use to the detection.
fn goal(allowed: u64) -> String {
    format!("goals.safe = {{ handling_time = '{} us', reaction_time = '5 us' }}", allowed + 5)
}
