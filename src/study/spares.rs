//! [`Study::spares`]: which spare units are worth their area, as units wear out.

mod graph;

use super::Study;
use super::results::{Report, ResultOrigin};
use crate::error::{Error, Result};
use crate::finding::WarningTopic;
use crate::report::{self, json};
use crate::source::System;
use crate::spares::SparesProblem;
use crate::spares::result::SparesResult;
use crate::spec::workload::spares::{Reward, SparesSpec};
use crate::units::{Area, Duration};
use crate::verdict::Verdict;

/// The options of [`Study::spares`]. The first three override the workload's `[spares]` table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SparesOptions {
    /// Searches every allocation of units up to this area.
    pub max_area: Option<Area>,
    /// The measure of performance by which a degraded state is valued.
    pub reward: Option<Reward>,
    /// A state that is slower than this has failed.
    pub deadline: Option<Duration>,
    /// Keeps each state's schedule, for the JSON.
    pub with_schedules: bool,
}

/// The designs that [`Study::spares`] has compared.
pub struct SparesComparison {
    result: SparesResult,
    origin: ResultOrigin,
}

/// One allocation of units, at the end of the mission.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SparesFigures {
    /// The design's name.
    pub name: String,
    /// The area of its units.
    pub area: Area,
    /// The probability that it still works.
    pub reliability: f64,
    /// Its expected performance, as a share of the best fault-free design's.
    pub performability: f64,
}

impl Study {
    /// Compares allocations of spare units by their reliability, performance and area.
    pub fn spares(&self, options: &SparesOptions) -> Result<SparesComparison> {
        let System { platform, workload, monitor, .. } = &self.system;
        platform.refuse_caches("`spares` does not follow data into caches")?;
        let mut spec = SparesSpec::check(platform, workload)?;
        (spec.max_area, spec.deadline) =
            (options.max_area.or(spec.max_area), options.deadline.or(spec.deadline));
        spec.reward = options.reward.unwrap_or(spec.reward);
        if spec.dataflow.is_some() && self.settings.only_mode.is_some() {
            let error = Error::new("the workload's [dataflow] graph is the same in every mode");
            return Err(error.fix("choose no single mode").option("mode"));
        }
        let clock = spec.kinds.values().find_map(|kind| kind.clock);
        let result = monitor.stage("Running", || {
            let (graph, warnings) = self.graph(&spec)?;
            let problem = SparesProblem {
                spec: &spec,
                graph: &graph,
                time: workload.mission_time(),
                cycle: clock.map_or(Duration::from_ns(1), |clock| clock.cycles(1)),
                work_limit: self.settings.work_limit,
                with_schedules: options.with_schedules,
                monitor,
            };
            let mut result = problem.answer()?;
            result.warnings.extend(warnings);
            self.acknowledge(&mut result.warnings, &[WarningTopic::Analysis, WarningTopic::Spares]);
            Ok(result)
        })?;
        Ok(SparesComparison { result, origin: self.origin() })
    }
}

impl SparesComparison {
    /// The designs that were compared.
    pub fn designs(&self) -> impl Iterator<Item = SparesFigures> {
        self.result.designs.iter().map(|it| SparesFigures {
            name: it.name.clone(),
            area: Area(it.area_um2),
            reliability: it.reliability,
            performability: it.performability,
        })
    }

    /// The name of the design with the highest figure of merit.
    pub fn best(&self) -> &str {
        &self.result.best
    }

    /// The report as one HTML page.
    pub fn to_html(&self) -> Result<String> {
        report::spares::page(&self.result, &self.origin.provenance())
    }
}

impl Report for SparesComparison {
    fn to_json(&self) -> String {
        json::versioned(&self.result)
    }

    fn summary(&self, details: bool) -> String {
        report::spares::render(&self.result, details)
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.texts()
    }

    fn warning_lines(&self, details: bool) -> Vec<String> {
        self.result.warnings.lines(details)
    }

    /// Met if any design works at all within the deadline and the area.
    fn verdict(&self) -> Option<Verdict> {
        Some(Verdict::met_if(!self.result.front.is_empty()))
    }

    fn shortfalls(&self) -> Vec<String> {
        let text = || "No design can run the workload within its limits".to_owned();
        Vec::from_iter(self.result.front.is_empty().then(text))
    }
}
