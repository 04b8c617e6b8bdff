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

/// The words of an attached program's command. One that names a file stands for its contents.
pub(crate) fn command_words(workload: &Workload) -> Option<Vec<String>> {
    let program = workload.modes.values().find_map(|mode| match &mode.source {
        Source::Attached(program) => Some(program),
        _ => None,
    })?;
    let words = program.command.iter().map(|word| {
        sha256(Path::new(word)).unwrap_or_else(|_| word.to_string_lossy().into_owned())
    });
    Some(words.collect())
}

/// An attached program may load files that its command does not show. So `traffic` has the hash of
/// each different run of one, if that is known. `saved` has the [`command_words`] from its ledger.
pub(crate) fn fingerprint(
    platform: &Platform,
    workload: &Workload,
    traffic: &[Option<u64>],
    saved: Option<&[String]>,
) -> SystemFingerprint {
    let words = saved.map(<[String]>::to_vec).or_else(|| command_words(workload));
    let mut conditions = workload.condition_facts(platform, words.is_some());
    for (index, word) in words.into_iter().flatten().enumerate() {
        conditions.insert(format!("word {index} of the command"), word);
    }
    if !traffic.is_empty() {
        conditions.insert("the program's accesses".to_owned(), format!("{traffic:?}"));
    }
    SystemFingerprint { graph: hash(&workload.graph_facts()), conditions: hash(&conditions) }
}
