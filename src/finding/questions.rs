//! The findings of `explore`, `estimate` and `spares`.

use std::sync::Arc;

use super::NameList;
use crate::source::fault::Persistence;
use crate::spec::platform::Scheme;
use crate::spec::workload::spares::Reward;
use crate::units::{Duration, Fit, Hours, Probability};

findings! {
    /// What an exploration assumes, beyond the analysis of one platform.
    enum ExploreFinding {
        /// These schemes were tried, with upsets that pile up for `uptime` at most.
        Tried { schemes: Vec<Arc<Scheme>>, uptime: Hours } = "schemes",
        /// No upset in these memories counts, so they are not explored.
        LeftAlone(NameList) = "left_alone",
        /// The cost is area.
        AreaCost = "cost",
        /// The cost is power.
        EnergyCost = "cost",
        /// The cost is access time.
        LatencyCost = "cost",
        /// The files have no figure for the cost of these.
        Unpriced(NameList) = "unpriced",
        /// A scheme takes time, and the lifetimes come from runs without it.
        SchemeLatency { is_simulated_again: bool } = "timing",
        /// Objects move, and are taken to keep their lifetimes.
        ObjectsMoved { is_simulated_again: bool } = "placement",
        /// The other assumptions are those of the given platform, and not of each configuration.
        OtherConfigurations = "configurations",
    }
}

findings! {
    /// What an estimate for firmware assumes, and what it leaves out.
    enum EstimateFinding {
        /// The network stands alone, and how it judges wrong branches and jumps.
        Method = "method",
        /// Runs have corrected the network, and what they do not cover.
        Corrected = "correction",
        /// The faults are stuck cells, and not upsets.
        LastingFaults(Persistence) = "faults",
        /// Strikes flip several cells, and the estimate follows single bits.
        MultiCellStrikes = "strikes",
        /// An output has a tolerance, which the estimate ignores.
        OutputTolerance = "criterion",
        /// A `duration` ends the run, perhaps with wrong data still on its way.
        CutOff = "open",
        /// Objects are retained for other modes, which the estimate ignores.
        Retained = "retained",
        /// The core shares the kernel with models through which the network cannot follow data.
        SharedKernel = "shared_kernel",
    }
}

findings! {
    /// What a comparison of spare units assumes, and what puts it in doubt.
    enum SparesFinding {
        /// The rates of permanent faults, by kind of unit.
        FaultRates(Vec<UnitFaults>) = "fault_rates",
        /// What a state is rewarded for.
        Reward { reward: Reward, deadline: Option<Duration> } = "reward",
        /// The graph is that of this mode, or else the workload's dataflow graph.
        Graph(Option<String>) = "graph",
        /// How soft errors are counted.
        SoftErrors { from_analysis: bool } = "soft_errors",
        /// These designs miss the deadline even with no fault.
        DesignsFail(NameList) = "design_fails",
        /// So many schedules are not proven best, and are longer than that by this share at most.
        NotOptimal { states: usize, gap: f64 } = "not_optimal",
        /// So many states are slower than the graph's period, and still count as working.
        SlowerThanPeriod { states: usize, period: Duration } = "slower_than_period",
    }
}

/// How one kind of unit fails for good, as the platform states it.
#[derive(Clone)]
pub(crate) struct UnitFaults {
    pub(crate) name: String,
    pub(crate) fault_rate: Fit,
    pub(crate) coverage: Probability,
    pub(crate) dormancy: Probability,
    pub(crate) source: Option<String>,
}
