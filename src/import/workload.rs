//! Writes a draft's software as a workload file.

use super::draft::{Draft, DraftObject, DraftSoftware, DraftTask, DraftTransfer};
use super::platform::size;
use crate::file::toml::{comment, key, string};
use crate::units::Duration;

const EXAMPLE: &str = include_str!("workload.toml");
/// Enough for the example's tasks, and for any wait for their 132 accesses.
const EXAMPLE_CYCLES: u64 = 10_000;

const ADVICE: &str = "The platform file lists what is left out and assumed. A task with no \
                      `reads` entry fails at each upset that it reads; `derate schema workload` \
                      describes that and every other key.";

impl Draft {
    pub(crate) fn workload(&self) -> String {
        let body = self.software.as_ref().map(|software| self.software(software));
        self.title("workload") + &body.unwrap_or_else(|| self.example_workload())
    }

    fn example_workload(&self) -> String {
        let memories = self.memories.iter().rev();
        let memory = memories.max_by_key(|memory| (!memory.immune, memory.span.size()));
        let memory = memory.expect("each reader gives a memory");
        let (room, processor) = (memory.span.size(), &self.processors[0]);
        let wait = memory.latency.map_or(Duration::ZERO, |(cycles, clock)| clock.cycles(cycles));
        let fields = [
            ("SAMPLES", (room / 2).clamp(1, 256).to_string()),
            ("RESULT", (room / 4).clamp(1, 16).to_string()),
            ("MEMORY", string(&memory.name)),
            ("PROCESSOR", string(&processor.name)),
            ("PERIOD", (processor.clock.cycles(EXAMPLE_CYCLES) + wait * 1000).to_string()),
        ];
        // In one pass, so that a name is never taken for a field.
        let field = |piece| fields.iter().find(|(name, _)| *name == piece);
        EXAMPLE.split('@').map(|piece| field(piece).map_or(piece, |(_, value)| value)).collect()
    }

    fn software(&self, software: &DraftSoftware) -> String {
        let mut text = comment(ADVICE, "") + "format = 1\n\n" + &self.mode(software);
        text += "\n[objects]\n";
        for object in &software.objects {
            let (name, memory) = (key(&object.name), string(&self.memories[object.memory].name));
            let output = if object.is_output { ", output = \"each-write\"" } else { "" };
            let size = size(object.size);
            text += &format!("{name} = {{ size = {size}, memory = {memory}{output} }}\n");
        }
        let mut last: Option<&DraftTask> = None;
        for task in &software.tasks {
            let before = last.replace(task).filter(|before| before.process == task.process);
            text += "\n";
            text.extend(before.is_none().then(|| comment(&format!("{}:", task.process), "")));
            text += &self.task(&software.objects, task, before);
        }
        text
    }

    /// The one mode. If the clocks were changed, its name says so, because every report shows that
    /// name.
    fn mode(&self, software: &DraftSoftware) -> String {
        let name = if self.speed == 1 { "run".into() } else { format!("clocks-x{}", self.speed) };
        let (period, preemptive) = (software.longest_period(), software.preemptive);
        let policy = if software.rate_monotonic { "rate-monotonic" } else { "fixed-priority" };
        let scheduling = format!("policy = \"{policy}\"\npreemptive = {preemptive}\n");
        format!("[modes.{name}]\nperiod = \"{period}\"\n{scheduling}")
    }

    /// `after` is the previous step of the same process.
    fn task(&self, objects: &[DraftObject], task: &DraftTask, after: Option<&DraftTask>) -> String {
        let DraftTask { period, offset, priority, .. } = *task;
        let object = |index: usize| &objects[index].name;
        let (name, on) = (key(&task.name), string(&self.processors[task.processor].name));
        let mut lines = vec![format!("[tasks.{name}]\non = {on}\nperiod = \"{period}\"")];
        lines.extend((offset > Duration::ZERO).then(|| format!("offset = \"{offset}\"")));
        lines.extend((priority != 0).then(|| format!("priority = {priority}")));
        lines.extend(after.map(|before| format!("after = [{}]", string(&before.name))));
        lines.push(format!("cycles = {}", task.cycles));
        for (side, transfers) in [("consumes", &task.reads), ("produces", &task.writes)] {
            let line = |(&index, &how)| format!("{side}.{} = {}", key(object(index)), pattern(how));
            lines.extend(transfers.iter().map(line));
        }
        let previous =
            Vec::from_iter(task.previous.iter().map(|&it| string(object(it)))).join(", ");
        lines.extend((!previous.is_empty()).then(|| format!("previous = [{previous}]")));
        lines.join("\n") + "\n"
    }
}

fn pattern(DraftTransfer { at_end, times }: DraftTransfer) -> String {
    let pattern = if at_end { "\"end\"" } else { "\"start\"" };
    match times {
        1 => pattern.to_owned(),
        _ => format!("{{ pattern = {pattern}, times = {times} }}"),
    }
}
