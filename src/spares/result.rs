//! The result of a comparison of spares, as plain data. Its fields are those of the JSON output, so
//! none may be renamed or removed. docs/json.md describes them for users.

use serde::Serialize;

use crate::finding::{Finding, Warnings};
use crate::spec::workload::spares::{Reward, RewardWeights};
use crate::units::{Fit, Hours};

#[derive(Serialize)]
pub(crate) struct SparesResult {
    pub(crate) time_hours: Hours,
    pub(crate) reward: Reward,
    pub(crate) weights: RewardWeights,
    /// The cycle in which latencies and periods are counted.
    pub(crate) cycle_seconds: f64,
    /// The kinds, in the order of every list of numbers of units.
    pub(crate) units: Vec<String>,
    /// The design of the highest merit.
    pub(crate) best: String,
    /// The named ones, and then those of the front that have no name.
    pub(crate) designs: Vec<SparesDesign>,
    /// Cheapest first; each gives more than all before it.
    pub(crate) front: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) search: Option<AllocationSearch>,
    /// Each set of powered units on which the graph can run, the fullest first.
    pub(crate) states: Vec<DegradedState>,
    /// On each probability and performability.
    pub(crate) error_bound: f64,
    pub(crate) assumptions: Vec<Finding>,
    pub(crate) warnings: Warnings,
}

#[derive(Serialize)]
pub(crate) struct AllocationSearch {
    pub(crate) max_area_um2: f64,
    pub(crate) allocations: usize,
}

#[derive(Serialize)]
pub(crate) struct SparesDesign {
    pub(crate) name: String,
    pub(crate) count: Vec<usize>,
    pub(crate) cold: Vec<usize>,
    pub(crate) area_um2: f64,
    /// With no fault; absent if the graph cannot run.
    pub(crate) latency: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) period: Option<f64>,
    pub(crate) reliability: f64,
    /// 1 − `reliability`, with its own digits.
    pub(crate) failure_probability: f64,
    /// Absent if it may never fail.
    pub(crate) mttf_hours: Option<Hours>,
    pub(crate) performability: f64,
    pub(crate) accumulated_hours: Hours,
    pub(crate) mean_performability: f64,
    /// What `performability` would be if every schedule reached its bound.
    pub(crate) performability_at_most: f64,
    pub(crate) merit: f64,
    /// Those in which it works, the fullest first.
    pub(crate) states: Vec<StateProbability>,
    pub(crate) curve: Vec<TimePoint>,
}

#[derive(Serialize)]
pub(crate) struct StateProbability {
    /// Working units, cold ones included.
    pub(crate) units: Vec<usize>,
    /// Its place in the list of all `states`.
    pub(crate) state: usize,
    pub(crate) probability: f64,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct TimePoint {
    pub(crate) hours: Hours,
    pub(crate) reliability: f64,
    pub(crate) performability: f64,
}

#[derive(Serialize)]
pub(crate) struct DegradedState {
    pub(crate) units: Vec<usize>,
    pub(crate) latency: f64,
    pub(crate) latency_bound: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) period: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) period_bound: Option<f64>,
    /// Whether what is rewarded is proven best.
    pub(crate) optimal: bool,
    /// 0 if it misses the deadline.
    pub(crate) reward: f64,
    pub(crate) soft_error_fit: Fit,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) schedule: Vec<Firing>,
}

impl DegradedState {
    /// The period if throughput is rewarded, and otherwise the latency.
    pub(crate) fn rewarded(&self) -> f64 {
        self.period.unwrap_or(self.latency)
    }

    /// No schedule has a lower [`rewarded`](Self::rewarded) than this.
    pub(crate) fn rewarded_bound(&self) -> f64 {
        self.period_bound.unwrap_or(self.latency_bound)
    }
}

#[derive(Serialize)]
pub(crate) struct Firing {
    pub(crate) actor: String,
    /// Among those of its actor.
    pub(crate) number: usize,
    pub(crate) kind: String,
    pub(crate) unit: usize,
    pub(crate) start: f64,
    pub(crate) end: f64,
}
