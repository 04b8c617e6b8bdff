//! A folder of input files, and the program run in it.

use std::path::PathBuf;

use serde_json::Value;

/// 128 bytes that collect exactly 1 FIT, and a DSP whose cycle is 10 ns.
pub const PLATFORM: &str = r#"format = 1
memories.sram = { base = 0x1000, size = 128, ser = "1024 FIT/Mbit" }
dsps.dsp = { clock = "100 MHz" }
"#;

pub const HEADER: &str = "time_ns,op,address,size,task\n";

pub struct Workbench(tempfile::TempDir);

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Workbench {
    /// Holds `p.toml`, and `w.toml` with this text after its format version.
    pub fn new(workload: &str) -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        bench.with("p.toml", PLATFORM).with("w.toml", format!("format = 1\n{workload}"))
    }

    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    /// Adds a CSV trace whose rows are separated by spaces.
    pub fn with_trace(self, name: &str, rows: &str) -> Self {
        self.with(name, HEADER.to_owned() + &rows.split_whitespace().collect::<Vec<_>>().join("\n"))
    }

    /// Holds an example's files as `p.toml` and `w.toml`.
    pub fn example(name: &str) -> Self {
        let [platform, workload] =
            ["platforms", "workloads"].map(|folder| shipped(&format!("{folder}/{name}.toml")));
        let (bench, measured) = (Self::new(""), format!("measured/{name}.toml"));
        std::fs::create_dir(bench.path("measured")).unwrap();
        let bench = bench.with(&measured, shipped(&format!("workloads/{measured}")));
        bench.with("p.toml", platform).with("w.toml", workload)
    }

    /// Replaces some text in a file, where it must stand.
    pub fn edit(self, name: &str, from: &str, to: &str) -> Self {
        let text = String::from_utf8(self.read(name)).unwrap();
        assert!(text.contains(from), "{name} lacks {from}");
        self.with(name, text.replace(from, to))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn run_with_input(&self, arguments: &str, input: &[u8]) -> Ran {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_derate"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).write_stdin(input);
        command.timeout(std::time::Duration::from_secs(600)).output().unwrap().into()
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.run_with_input(arguments, &[])
    }

    /// The result for both files, with these flags.
    pub fn analyze(&self, flags: &str) -> Value {
        self.run(&format!("analyze p.toml w.toml --json {flags}")).json()
    }

    /// Checks that both files with these flags are refused, with a message that has these parts.
    #[track_caller]
    pub fn refuses(&self, flags: &str, parts: &[&str]) {
        self.run(&format!("analyze p.toml w.toml {flags}")).is_refusal(parts);
    }
}

impl From<std::process::Output> for Ran {
    fn from(output: std::process::Output) -> Self {
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap_or(-1), stdout, stderr }
    }
}

impl Ran {
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 0, "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn is_refusal(&self, parts: &[&str]) {
        assert_eq!((self.status, &self.stdout[..]), (2, ""), "{}", self.stderr);
        for part in parts {
            assert!(self.stderr.contains(part), "no `{part}` in:\n{}", self.stderr);
        }
    }
}

/// The first seed of a test on random cases, and their number. `DERATE_FIRST_SEED` and
/// `DERATE_CASES` set them for a long run by hand.
pub fn first_seed_and_cases(usual: u64) -> (u64, u64) {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse().unwrap());
    (setting("DERATE_FIRST_SEED").unwrap_or(0), setting("DERATE_CASES").unwrap_or(usual))
}

/// A file of the repository.
pub fn shipped(path: &str) -> Vec<u8> {
    std::fs::read(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: f64) {
    let actual = actual.as_f64().unwrap_or_else(|| panic!("{actual} is no number"));
    assert!((actual - expected).abs() <= 1e-9 * expected.abs(), "{actual} is not {expected}");
}

/// The entry of a list that has this name.
#[track_caller]
pub fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    let mut entries = list.as_array().unwrap().iter();
    entries
        .find(|entry| entry["name"] == name || entry["task"] == name)
        .unwrap_or_else(|| panic!("no {name} in {list}"))
}

/// The share of the time for which an object is live, in a mode or the mission.
#[track_caller]
pub fn live<'a>(figures: &'a Value, object: &str) -> &'a Value {
    &named(&figures["objects"], object)["lifetime"]["live"]
}

/// The messages of a list of findings, one after the other.
pub fn messages(findings: &Value) -> String {
    findings.as_array().unwrap().iter().map(|one| one["message"].as_str().unwrap()).collect()
}

pub fn warnings(result: &Value) -> Vec<&str> {
    result["warnings"].as_array().unwrap().iter().map(|one| one["kind"].as_str().unwrap()).collect()
}
