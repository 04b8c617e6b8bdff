//! Hashes what a measured outcome depends on, to tell later whether the measurement still holds.

use std::path::Path;

use crate::source::{sha256, sha256_of_text};
use crate::spec::workload::{Source, SystemFingerprint};
use crate::spec::{Facts, Platform, Workload};

/// Hexadecimal digits in each hash.
const DIGITS: usize = 32;

fn hash(facts: &Facts) -> String {
    sha256_of_text(&serde_json::to_string(facts).expect("strings by name"))[..DIGITS].to_owned()
}

/// An attached program may load files that its command does not show. So `traffic` has the hash of
/// each different run of one, if that is known.
pub(crate) fn fingerprint(
    platform: &Platform,
    workload: &Workload,
    traffic: &[Option<u64>],
) -> SystemFingerprint {
    let mut conditions = workload.condition_facts(platform);
    let program = workload.modes.values().find_map(|mode| match &mode.source {
        Source::Attached(program) => Some(program),
        _ => None,
    });
    // A word of the command that names a file stands for that file's contents.
    for (index, word) in program.iter().flat_map(|it| &it.command).enumerate() {
        let text = sha256(Path::new(word)).unwrap_or_else(|_| word.to_string_lossy().into_owned());
        conditions.insert(format!("word {index} of the command"), text);
    }
    if !traffic.is_empty() {
        conditions.insert("the program's accesses".to_owned(), format!("{traffic:?}"));
    }
    SystemFingerprint { graph: hash(&workload.graph_facts()), conditions: hash(&conditions) }
}
