//! The inputs and options that a campaign's runs depend on, wherever the files lie.
//!
//! Stored logs hold these names and values, so they stay as they are. Some names are flags.

use super::InjectOptions;
use crate::campaign::Campaign;
use crate::campaign::executor::Fingerprint;
use crate::source::fault::FaultKind;
use crate::source::fault::aim::NamedAim;
use crate::source::{System, sha256, sha256_of_text};
use crate::study::Study;
use crate::units::Duration;

impl Study {
    pub(super) fn fingerprint(
        &self,
        options: &InjectOptions,
        campaign: &Campaign<'_>,
    ) -> Fingerprint {
        let System { platform, workload, initiators, .. } = &self.system;
        let mut all = Fingerprint::default();
        for (name, file) in [("platform", &platform.document), ("workload", &workload.document)] {
            let hash = sha256_of_text(&file.text_without_acknowledgements());
            all.add(&format!("the {name} file"), hash);
        }
        for path in &workload.included {
            all.add("an included file", sha256(path).unwrap_or_default());
        }
        for (name, hash) in self.libraries() {
            all.add(&format!("the library `{name}`"), hash);
        }
        for (name, mode) in workload.modes.iter().filter(|(_, it)| it.source.firmware().is_some()) {
            all.add("the firmware", &workload.facts(name)["the firmware"]);
            all.add(
                "--duration or --output",
                format!("{:?} {:?}", mode.duration, workload.given.outputs),
            );
        }
        for initiator in initiators {
            all.add(
                "an added initiator",
                format!("{} {}", initiator.task, initiator.period.as_ps()),
            );
        }
        if self.is_derived {
            let spans = String::from_iter(workload.objects.values().map(|it| it.span.to_string()));
            all.add("an object's address", sha256_of_text(&spans));
        }
        all.add("--seed", self.settings.seed);
        self.settings
            .only_mode
            .iter()
            .for_each(|&mode| all.add("--mode", workload.mode_name(mode)));
        for mode in workload.modes.values() {
            all.add("--warmup", mode.warmup.map_or("-".into(), |it| it.as_ps().to_string()));
        }
        all.add("--faults", options.faults.name());
        options.only.iter().for_each(|part| all.add("--only", format!("{part:?}")));
        if let Some(NamedAim { objects, memories, tasks, times, .. }) = campaign.aim() {
            let times = times.map(|time| time.map(Duration::as_ps));
            all.add("the aim", format!("{objects:?} {memories:?} {tasks:?} {times:?}"));
        }
        all.add("--exhaustive", options.exhaustive);
        if let FaultKind::Intermittent { burst, period } = options.faults {
            all.add("--burst", burst.as_ps());
            all.add("--burst-period", period.as_ps());
        }
        options.horizon.iter().for_each(|time| all.add("--horizon", time.as_ps()));
        self.inputs.detected.iter().for_each(|sign| all.add("--detected", format!("{sign:?}")));
        self.inputs.watchdog.iter().for_each(|time| all.add("--watchdog", time.as_ps()));
        self.inputs.kick.iter().for_each(|sign| all.add("--kick", sign));
        campaign.fingerprint().for_each(|(name, value)| all.add(name, value));
        options
            .run_timeout
            .iter()
            .for_each(|time| all.add("--run-timeout", time.as_nanos() * 1000));
        all
    }
}
