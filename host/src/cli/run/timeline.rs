//! A run's steps side by side in time, for `--trace-file` and `ox report`.

use crate::error::{Context, Result};
use crate::store::Step;
use crate::workspace::Workspace;
use bstr::BString;
use serde_json::json;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// For each step, the first lane that is free when it starts.
pub fn lanes(steps: &[Step]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..steps.len());
    order.sort_by_key(|&index| steps[index].start_us);
    let (mut lanes, mut free, mut busy) = (vec![0; steps.len()], BinaryHeap::new(), BinaryHeap::new());
    for index in order {
        let step = &steps[index];
        while let Some(&Reverse((_, lane))) = busy.peek().filter(|Reverse((end, _))| *end <= step.start_us) {
            busy.pop();
            free.push(Reverse(lane));
        }
        lanes[index] = free.pop().map_or(busy.len(), |Reverse(lane)| lane);
        busy.push(Reverse((step.start_us.saturating_add(step.duration_us), lanes[index])));
    }
    lanes
}

/// Chrome's trace format, with a thread for each lane. A step that took no time is an instant.
pub fn write_trace(workspace: &Workspace, file: &BString, steps: &[Step]) -> Result<()> {
    let event = |(step, lane): (&Step, usize)| {
        json!({
            "name": step.job_id, "cat": step.rule, "ph": if step.duration_us > 0 { "X" } else { "i" },
            "ts": step.start_us, "dur": step.duration_us, "pid": 1, "tid": lane + 1,
            "args": { "outcome": step.outcome, "why": step.why, "error": step.error },
        })
    };
    let process = json!({ "name": "process_name", "ph": "M", "pid": 1, "args": { "name": "ox run" } });
    let events = Vec::from_iter([process].into_iter().chain(steps.iter().zip(lanes(steps)).map(event)));
    let trace = json!({ "traceEvents": events, "displayTimeUnit": "ms" });
    std::fs::write(workspace.os_path(file), format!("{trace}\n")).context(|| format!("cannot write `{file}`"))
}
