//! The values in the input files that a measured outcome depends on.
//!
//! Every key that shapes a simulation counts, so that a new one cannot be forgotten. Rates, shares,
//! goals and stated probabilities do not, and neither do memories and their protection. Those only
//! change how long data waits, which the analysis compares with each origin's `live_bytes`.

use crate::spec::schema::{self, Recorded};
use crate::spec::workload::{Behaviour, SCHEMA, Source};
use crate::spec::{Facts, Platform, Workload};

/// Whether the value at these keys of a workload tells which data a task reads and writes, or what
/// counts as wrong.
fn shapes_graph(keys: &[&str]) -> bool {
    match keys {
        ["objects", _, key, ..] => {
            !matches!(*key, "base" | "memory" | "range" | "reloaded" | "contents")
        }
        ["tasks", _, "function", "signal", key, ..] => *key == "output",
        ["tasks", _, key, ..] => {
            matches!(*key, "function" | "consumes" | "produces" | "model" | "objects" | "previous")
        }
        ["modes", _, key, ..] => matches!(*key, "tasks" | "ends"),
        [table, ..] => matches!(*table, "objects" | "tasks" | "modes"),
        [] => true,
    }
}

fn runs_program(source: &Source) -> bool {
    !matches!(source, Source::TaskGraph { firmware: None } | Source::Trace(_))
}

impl Workload {
    /// The objects, and the tasks that connect them.
    pub(crate) fn graph_facts(&self) -> Facts {
        let mut facts = self.document.facts(shapes_graph);
        facts.insert("the outputs of firmware".to_owned(), self.given.outputs.join(","));
        facts
    }

    /// The data, the code and the schedule, except for the files of an attached program.
    pub(crate) fn condition_facts(&self, platform: &Platform, is_attached: bool) -> Facts {
        let slots =
            || self.modes.values().flat_map(|mode| mode.schedules.first()).flat_map(|it| &it.slots);
        let is_mitigated = slots().any(|slot| slot.mitigation.is_some());
        let mut facts = self.document.facts(|keys| match keys {
            ["modes", _, "schedules"] => false,
            ["objects", _, "contents", ..] => true,
            ["mechanisms", _, "source" | "credited" | "optional" | "cost"] => false,
            ["mechanisms", ..] => self.modes.values().any(|mode| runs_program(&mode.source)),
            ["timing", ..] | ["tasks", _, "timing", ..] => is_mitigated,
            _ => [Recorded::Simulated, Recorded::Attached]
                .into_iter()
                .any(|it| schema::shapes(&SCHEMA, keys, it)),
        });
        let of_memory =
            |key: &str| key.starts_with("memories.") || key.starts_with("the latency of");
        let of_platform = platform.facts().into_iter().filter(|(key, _)| !of_memory(key));
        facts.extend(of_platform.map(|(key, value)| (format!("platform: {key}"), value)));
        for (name, mode) in &self.modes {
            let of_run = self.facts(name).into_iter().filter(|(key, _)| key.starts_with("the "));
            facts.extend(of_run.map(|(key, value)| (format!("{name}: {key}"), value)));
            let has_only_trace = mode.source.is_trace() && mode.schedules.is_empty();
            let warmup = mode.warmup.unwrap_or_default().as_ps();
            facts.insert(format!("{name}: the run"), format!("{warmup} {has_only_trace}"));
        }
        if is_attached || self.may_stray() || !platform.devices.is_empty() {
            let objects =
                self.objects.iter().map(|(name, it)| format!("{} {}", self.mangled(name), it.span));
            let memories = platform
                .memories
                .iter()
                .map(|(name, it)| format!("{name} {}{}", it.span, it.map_description()));
            let places = objects.chain(memories).enumerate();
            facts.extend(places.map(|(at, place)| (format!("place {at}"), place)));
        }
        facts
    }

    /// Whether wrong data can send an access to another address, so that the layout matters.
    fn may_stray(&self) -> bool {
        self.modes.values().any(|mode| runs_program(&mode.source))
            || self.tasks.values().any(|task| matches!(task.behaviour, Some(Behaviour::Model(_))))
    }
}
