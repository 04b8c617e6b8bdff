//! Arranges who waits for whom.
//!
//! In an Amalthea model, a label holds its last value and no task waits for it. In a workload, a
//! reader waits for the writer. To keep the model's behaviour, a reader that would run before the
//! writer anyway, or at another period, gets the label in its `previous`.

use crate::import::draft::{DraftSoftware, DraftTask};
use crate::import::notes::Notes;

pub(super) fn arrange_waits(software: &mut DraftSoftware, notes: &mut Notes) {
    let DraftSoftware { objects, tasks, .. } = software;
    let mut users = vec![(Vec::new(), Vec::new()); objects.len()];
    for (index, task) in tasks.iter().enumerate() {
        task.reads.keys().for_each(|&object| users[object].0.push(index));
        task.writes.keys().for_each(|&object| users[object].1.push(index));
    }
    for (index, (object, (readers, writers))) in objects.iter_mut().zip(users).enumerate() {
        let Some(&writer) = writers.first() else { continue };
        object.is_output = readers.is_empty();
        if object.is_output {
            notes.assume("outputs, as they are written and never read", &object.name);
        }
        let mut waiting = Vec::from_iter(readers.iter().chain(&writers).copied());
        if writers.len() == 1 {
            waiting.retain(|&user| tasks[user].period == tasks[writer].period);
            for &reader in &readers {
                if reader < writer || tasks[reader].period != tasks[writer].period {
                    tasks[reader].previous.push(index);
                }
            }
        }
        let start = |task: &DraftTask| (task.processor, task.offset);
        if waiting.iter().any(|&user| start(&tasks[user]) != start(&tasks[writer])) {
            let remark = "its users wait for each other, across processors or offsets";
            notes.assume(remark, &object.name);
        }
    }
}
