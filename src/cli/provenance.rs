//! What it takes to get a result again: the program, its arguments and its inputs.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use sha2::{Digest, Sha256};

use super::inputs::Loaded;
use crate::campaign::executor::Fingerprint;
use crate::report::html::Provenance;

pub(super) fn of(inputs: &[PathBuf]) -> Provenance {
    let arguments = std::env::args_os().skip(1).map(|word| quoted(&word.to_string_lossy()));
    let inputs = inputs.iter().collect::<IndexSet<_>>().into_iter();
    Provenance {
        version: super::LONG_VERSION,
        command: ["derate".to_owned()].into_iter().chain(arguments).collect::<Vec<_>>().join(" "),
        inputs: inputs.map(|path| (path.display().to_string(), sha256(path).ok())).collect(),
    }
}

/// With the libraries of models, after the files.
pub(super) fn of_study(loaded: &Loaded) -> Provenance {
    let mut provenance = of(&loaded.files);
    let libraries = loaded.study.libraries().into_iter();
    let libraries = libraries.map(|(name, hash)| (format!("library {name}"), Some(hash.into())));
    provenance.inputs.extend(libraries);
    provenance
}

/// What any campaign's runs take from the files and the scope. It holds wherever the files lie.
pub(super) fn fingerprint(Loaded { study, settings, .. }: &Loaded) -> Fingerprint {
    let (platform, workload) = (&study.blueprint.platform, &study.blueprint.workload);
    let mut fingerprint = Fingerprint::new();
    fingerprint.add("the platform file", hex(&Sha256::digest(platform.document.text())));
    fingerprint.add("the workload file", hex(&Sha256::digest(workload.document.text())));
    for path in &workload.included {
        fingerprint.add("an included file", sha256(path).unwrap_or_default());
    }
    for (name, hash) in study.libraries() {
        fingerprint.add(&format!("the library `{name}`"), hash);
    }
    for (name, mode) in workload.modes.iter().filter(|(_, mode)| mode.firmware.is_some()) {
        let outputs = &workload.given.outputs;
        fingerprint.add("the firmware", &workload.facts(name)["the firmware"]);
        fingerprint.add("--duration or --output", format!("{:?} {outputs:?}", mode.duration));
    }
    fingerprint.add("--seed", settings.seed);
    settings.only_mode.iter().for_each(|&mode| fingerprint.add("--mode", workload.mode_name(mode)));
    for mode in workload.modes.values() {
        fingerprint.add("--warmup", mode.warmup.map_or("-".into(), |it| it.as_ps().to_string()));
    }
    fingerprint
}

/// A word as a POSIX shell takes it literally.
fn quoted(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./=:+,".contains(c);
    match !word.is_empty() && word.chars().all(plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Fails for a pipe, which has been read already.
pub(super) fn sha256(path: &Path) -> io::Result<String> {
    if path == Path::new("-") || !path.metadata()?.is_file() {
        return Err(io::ErrorKind::NotSeekable.into());
    }
    let (mut file, mut hasher) =
        (BufReader::with_capacity(1 << 16, File::open(path)?), Sha256::new());
    while let block @ [_, ..] = file.fill_buf()? {
        let length = block.len();
        hasher.update(block);
        file.consume(length);
    }
    Ok(hex(&hasher.finalize()))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
