//! What `derate spares` needs to know of the software: a dataflow graph, a measure of performance,
//! and the designs to compare.
//!
//! Without a `[dataflow]` table, a mode's task graph stands in. These tables are checked only when
//! that command runs.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Workload;
use crate::error::Result;
use crate::spec::platform::unit::{self, MAX_UNITS, Stock, UnitKind};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Area, ByteSize, Duration, Factor};

/// The most firings of actors in one iteration of the graph.
pub(crate) const MAX_FIRINGS: usize = 2000;
const MAX_EDGES: usize = 10_000;
const MAX_DESIGNS: usize = 64;
const MAX_TOKENS: u64 = 1 << 20;
const MAX_WEIGHT: f64 = 10.0;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a dataflow graph's table")]
pub(crate) struct DataflowFile {
    /// Each actor's operation, by the actor's name.
    actors: Named<String>,
    /// Edges by name.
    #[serde(default)]
    edges: Named<EdgeFile>,
    /// The time from one iteration's start to the next. Default: each follows the last at once.
    period: Option<Text<Duration>>,
    /// The memory that holds the tokens. Default: the only one.
    memory: Option<String>,
    /// The size of a token. Default: 4.
    token_size: Option<Text<ByteSize>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an edge's table")]
struct EdgeFile {
    /// The actor that produces. Default: the tokens are an input, there when the iteration starts.
    from: Option<String>,
    /// The actor that consumes. Default: the tokens are an output, taken when the iteration ends.
    to: Option<String>,
    /// Tokens for each firing of `from`. Default: 1.
    produce: Option<u64>,
    /// Tokens for each firing of `to`. Default: 1.
    consume: Option<u64>,
    /// Tokens that are there at the start. Default: 0.
    tokens: Option<u64>,
    /// The memory that holds its tokens. Default: the graph's.
    memory: Option<String>,
    /// The size of one of its tokens. Default: the graph's.
    token_size: Option<Text<ByteSize>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "the table of spares")]
pub(crate) struct SparesFile {
    /// The measure of performance for a system that has lost some units. Default: "latency".
    reward: Reward,
    /// The system has failed once its latency is longer than this. With `reward = "throughput"`, it
    /// is its period that counts.
    deadline: Option<Text<Duration>>,
    /// Search every allocation up to this area.
    max_area: Option<Text<Area>>,
    /// The exponents of performability and of area in a design's figure of merit.
    weights: WeightsFile,
    /// Designs to compare, by name: how many of each unit. Default: the platform's own.
    designs: Named<Named<StockFile>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WeightsFile {
    /// Default: 1.
    performability: Option<Text<Factor>>,
    /// Default: 1.
    area: Option<Text<Factor>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields)]
#[serde(expecting = "expected a number of units, or { count = …, cold = … }")]
enum StockFile {
    Powered(u64),
    WithCold { count: u64, cold: u64 },
}

/// The measure of performance by which a state with some units lost is rewarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Reward {
    /// The time that one iteration takes by itself.
    #[default]
    Latency,
    /// The rate of iterations, when they overlap.
    Throughput,
}

pub(crate) struct SparesSpec {
    pub(crate) kinds: Named<UnitKind>,
    pub(crate) dataflow: Option<Dataflow>,
    pub(crate) reward: Reward,
    pub(crate) deadline: Option<Duration>,
    pub(crate) max_area: Option<Area>,
    pub(crate) weights: RewardWeights,
    /// For each design, how many units it has of every kind.
    pub(crate) designs: Named<Vec<Stock>>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct RewardWeights {
    pub(crate) performability: f64,
    pub(crate) area: f64,
}

pub(crate) struct Dataflow {
    /// For each actor, its time on every kind of unit, or `None` where the unit cannot run it.
    pub(crate) actors: Named<Vec<Option<Duration>>>,
    pub(crate) edges: Named<DataflowEdge>,
    pub(crate) period: Option<Duration>,
}

pub(crate) struct DataflowEdge {
    pub(crate) from: Option<usize>,
    pub(crate) to: Option<usize>,
    pub(crate) produce: u64,
    pub(crate) consume: u64,
    pub(crate) tokens: u64,
    pub(crate) memory: usize,
    pub(crate) token_bytes: u64,
}

impl SparesSpec {
    pub(crate) fn check(platform: &Platform, workload: &Workload) -> Result<Self> {
        let kinds = unit::check_all(platform)?;
        let (file, root) = (&workload.file, workload.document.root());
        let graph = |graph: &DataflowFile| graph.check(&root.key("dataflow"), &kinds, platform);
        let dataflow = file.dataflow.as_ref().map(graph).transpose()?;
        if dataflow.is_none() {
            check_tasks(&kinds, platform, workload)?;
        }
        let (at, file) = (root.key("spares"), &file.spares);
        let design = |at: &TomlKey, file: &_| design(at, file, &kinds);
        let mut designs = at.key("designs").each(&file.designs, MAX_DESIGNS, design)?;
        if designs.is_empty() {
            designs.insert("platform".to_owned(), kinds.values().map(|kind| kind.stock).collect());
        }
        let weight = |key: &str, given: Option<Text<Factor>>| match given.map_or(1.0, |it| it.0.0) {
            weight @ ..=MAX_WEIGHT => Ok(weight),
            weight => at.key("weights").key(key).refuse(
                format!("a weight cannot be {weight}"),
                format!("give an exponent, from 0 to {MAX_WEIGHT}"),
            ),
        };
        Ok(Self {
            dataflow,
            reward: file.reward,
            deadline: at.key("deadline").nonzero(file.deadline)?,
            max_area: file.max_area.map(|area| area.0),
            weights: RewardWeights {
                performability: weight("performability", file.weights.performability)?,
                area: weight("area", file.weights.area)?,
            },
            designs,
            kinds,
        })
    }
}

/// Without a dataflow graph, whatever a unit can do must be a task.
fn check_tasks(kinds: &Named<UnitKind>, platform: &Platform, workload: &Workload) -> Result<()> {
    for (name, kind) in kinds {
        let at = platform.document.root().key("units").key(name);
        at.key("tasks").find_all("task", &kind.tasks, &workload.tasks)?;
        for task in kind.operations.keys() {
            at.key("operations").key(task).find("task", task, &workload.tasks)?;
        }
    }
    Ok(())
}

fn design(at: &TomlKey, file: &Named<StockFile>, kinds: &Named<UnitKind>) -> Result<Vec<Stock>> {
    let mut stocks: Vec<Stock> = kinds.values().map(|kind| kind.stock).collect();
    for (name, stock) in file {
        let at = at.key(name);
        let (count, cold) = match *stock {
            StockFile::Powered(count) => (count, 0),
            StockFile::WithCold { count, cold } => (count, cold),
        };
        let (count, cold) = (at.within(count, 0..=MAX_UNITS)?, at.within(cold, 0..=MAX_UNITS)?);
        stocks[at.find("unit", name, kinds)?] = Stock::check(&at, count as usize, cold as usize)?;
    }
    Ok(stocks)
}

impl DataflowFile {
    fn check(&self, at: &TomlKey, kinds: &Named<UnitKind>, on: &Platform) -> Result<Dataflow> {
        let actors = at.key("actors").each(&self.actors, MAX_FIRINGS, |at, operation| {
            let times = kinds.values().map(|kind| kind.operations.get(operation).copied());
            let times: Vec<Option<Duration>> = times.collect();
            if times.iter().all(Option::is_none) {
                let known = kinds.values().flat_map(|kind| kind.operations.keys());
                let error = at.error(format!("no unit can do `{operation}`"));
                return Err(error.suggest(operation, known.map(String::as_str)));
            }
            Ok(times)
        })?;
        if actors.is_empty() {
            return at.key("actors").refuse("the graph has no actor", "add NAME = \"OPERATION\"");
        }
        let edge = |own: &TomlKey, one: &EdgeFile| self.edge(own, one, on);
        let edges = at.key("edges").each(&self.edges, MAX_EDGES, edge)?;
        Ok(Dataflow { actors, edges, period: at.key("period").nonzero(self.period)? })
    }

    fn edge(&self, at: &TomlKey, file: &EdgeFile, on: &Platform) -> Result<DataflowEdge> {
        let (graph_at, memories) = (&at.document.root().key("dataflow"), &on.memories);
        let actor = |key: &str, name: &Option<String>| {
            name.as_ref().map(|name| at.key(key).find("actor", name, &self.actors)).transpose()
        };
        let (from, to) = (actor("from", &file.from)?, actor("to", &file.to)?);
        let unfit = [
            ("produce", file.produce.is_some() && from.is_none()),
            ("consume", file.consume.is_some() && to.is_none()),
            ("tokens", file.tokens.is_some() && from.and(to).is_none()),
            ("from", from.or(to).is_none()),
        ];
        if let Some((key, _)) = unfit.iter().find(|(_, is_unfit)| *is_unfit) {
            let cause = format!("the edge `{}` lacks an actor that `{key}` needs", at.name());
            return at.key(key).refuse(cause, "give it `from` and `to`");
        }
        let memory = match (&file.memory, &self.memory) {
            (Some(name), _) => at.key("memory").find("memory", name, memories)?,
            (None, Some(name)) => graph_at.key("memory").find("memory", name, memories)?,
            (None, None) if memories.len() == 1 => 0,
            (None, None) => {
                let cause = format!("the edge `{}` has no memory for its tokens", at.name());
                return at.refuse(cause, "add `memory = …` here or to [dataflow]");
            }
        };
        let sized = if file.token_size.is_some() { at } else { graph_at };
        let size = file.token_size.or(self.token_size).map_or(4, |size| size.0.0);
        Ok(DataflowEdge {
            from,
            to,
            produce: at.key("produce").within(file.produce.unwrap_or(1), 1..=MAX_TOKENS)?,
            consume: at.key("consume").within(file.consume.unwrap_or(1), 1..=MAX_TOKENS)?,
            tokens: at.key("tokens").within(file.tokens.unwrap_or(0), 0..=MAX_TOKENS)?,
            memory,
            token_bytes: sized.key("token_size").within(size, 1..=1 << 32)?,
        })
    }
}
