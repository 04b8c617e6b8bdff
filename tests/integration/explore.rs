//! `derate explore`. Expected figures are worked by hand: 128 bytes collect 1 FIT, and SEC-DED adds
//! 7 bits to each 4 bytes and leaves next to nothing.

mod buildable;
mod confirm;
mod designs;
mod front;
mod placement;
mod sweep;

use serde_json::Value;

use crate::workbench::Workbench;

const OBJECTS: &str = "objects.a = { base = 0x1000, size = 16 }
    objects.b = { base = 0x1010, size = 32 }
    objects.c = { base = 0x1030, size = 8 }\n";
/// `a` has 0.1 FIT and takes 28 check bits, `b` 0.05 and 56, and `c` 0.03 and 14.
const TRACE: &str = "0,W,0x1000,56,w 20,R,0x1010,32,r 48,R,0x1030,8,r 80,R,0x1000,16,r";

fn three_objects() -> Workbench {
    Workbench::new(&format!("{OBJECTS}modes.m = {{ trace = 't.csv', period = '100 ns' }}\n"))
        .with_trace("t.csv", TRACE)
}

/// A job of 20 words in, 20 out and 10 cycles, which takes 10 % of its period with no protection.
fn simulated() -> Workbench {
    Workbench::new(
        "objects = { table.size = 80, result = { size = 16, output = true } }
         tasks.t = { cycles = 10, consumes.table = 'start', produces.result = 'end' }
         modes.m.period = '1 us'\n",
    )
}

impl Workbench {
    fn add(self, name: &str, text: &str) -> Self {
        let longer = [self.read(name), format!("{text}\n").into()].concat();
        self.with(name, longer)
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    fn explore(&self, flags: &str) -> Value {
        self.run(&format!("explore p.toml w.toml --json {flags}")).json()
    }

    /// The exit status, and the summary with its lines joined.
    fn summary(&self, flags: &str) -> (i32, String) {
        let ran = self.run(&format!("explore p.toml w.toml {flags}"));
        (ran.status, ran.stdout.split_whitespace().collect::<Vec<_>>().join(" "))
    }

    /// Failure + sdc + detected, as `analyze` gives it for these files.
    fn confirms(&self, files: &str) -> f64 {
        let fit = &self.run(&format!("analyze {files} --json")).json()["mission"]["fit"];
        ["failure", "sdc", "detected"].iter().map(|kind| fit[kind].as_f64().unwrap()).sum()
    }
}

/// To within the pile-up that a code leaves.
#[track_caller]
fn assert_near(actual: &Value, expected: f64) {
    assert!((actual.as_f64().unwrap() - expected).abs() < 1e-5, "{actual} is not {expected}");
}

/// For costs and FITs.
#[track_caller]
fn assert_front(result: &Value, expected: &[(f64, f64)]) {
    let front = result["front"].as_array().unwrap();
    assert_eq!(front.len(), expected.len(), "{}", result["front"]);
    for (point, &(cost, fit)) in front.iter().zip(expected) {
        assert_near(&point["cost"], cost);
        assert_near(&point["fit"], fit);
    }
}

#[test]
fn bad_flags_are_refused_with_their_cause() {
    let bench = three_objects();
    for (flags, cause) in [
        ("--schemes none,secdd", "did you mean `secded`"),
        ("--pin z=secded", "`z`"),
        ("--pin a", "`=`"),
        ("--pin a=secded --forbid a=secded", "leave no scheme"),
        ("--forbid a=tmr", "not among the schemes to try"),
        ("--cost area", "`bit_area` under [schemes.secded.cost]"),
        ("--cost latency", "`latency` under [schemes.secded]"),
        ("--max-cost 3uW", "number of bits"),
        ("--goal brake", "no goal `brake`"),
        ("--granularity 8", "choose `auto` (--by)"),
        ("--by auto --granularity 0", "cannot be empty"),
        ("--platform-out d.toml", "--target-fit"),
        ("--target-fit 1 --platform-out p.toml", "in use"),
        ("--confirm", "no budget for injection to confirm"),
        ("--confirm --target-fit 1", "injecting into the chosen design"),
        ("--confirm --target-fit 1 --place", "only a task graph"),
        ("--linker-out a.ld", "--place"),
        ("--word-bits 64", "--sweep"),
        ("--sweep --word-bits 39", "multiple of 8"),
        ("--sweep --word-bits 24", "no whole number"),
        ("--sweep --interleave 0", "from 1 to"),
        ("--config a=absent.toml", "absent.toml"),
    ] {
        bench.run(&format!("explore p.toml w.toml {flags}")).is_refusal(&[cause]);
    }
    bench.run("explore --trace t.csv").is_refusal(&["needs a platform"]);
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let bench = Workbench::example("car-radio");
    for flags in ["--by object --schemes none,secded,dected", "--sweep --word-bits 16,64"] {
        let [one, four] =
            [1, 4].map(|threads| bench.explore(&format!("{flags} --threads {threads}")));
        assert!(one == four);
    }
}
