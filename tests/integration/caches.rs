//! Caches between a source and its memories.

mod cases;
mod errors;
mod generator;
mod injection;
mod judge;
mod peer;
mod simulator;
mod time;

use serde_json::Value;

use crate::workbench::{Workbench, named};

/// 256 bytes behind two lines of 16, with 1 FIT in each bit. A tag has 27 bits.
const PLATFORM: &str = r#"format = 1
memories.sram = { base = 0x1000, size = 256, ser = "1024 FIT/kbit" }

[caches.l1]
size = 32
ways = 1
line = 16
write = "back"
ser = "1024 FIT/kbit"
"#;

const ONE_RUN: &str = "modes.run = { trace = 't.csv', duration = '1000 ns', ends = true }\n";

/// That platform with further `keys` for its cache, and one run of a trace.
fn bench(keys: &str, rows: &str) -> Workbench {
    Workbench::new(ONE_RUN).with("p.toml", format!("{PLATFORM}{keys}\n")).with_trace("t.csv", rows)
}

fn row<'a>(result: &'a Value, memory: &str) -> &'a Value {
    named(&result["mission"]["memories"], memory)
}

/// Failure + sdc + detected.
fn total(row: &Value) -> Value {
    let fits = ["failure", "sdc", "detected"].map(|kind| row["fit"][kind].as_f64().unwrap());
    fits.iter().sum::<f64>().into()
}
