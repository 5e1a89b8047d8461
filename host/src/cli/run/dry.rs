//! `ox run -n`: what would run, and why.

use super::json::{Reporter, outputs};
use crate::action::Job;
use crate::cli::{output, prediction};
use crate::engine::{self, Prediction};
use crate::error::Result;
use crate::project::{Goal, Project};
use bstr::ByteSlice;
use serde_json::json;

pub fn run(project: &Project, goal: &Goal, json: &mut Reporter) -> Result<()> {
    let (graph, predictions) = engine::dry_run(&goal.request(project)?)?;
    graph.warnings.iter().for_each(output::warning);
    let (total, targets) = (predictions.iter().filter(|prediction| prediction.may_run()).count(), graph.target_count());
    if json.is_heard() {
        json.send("dry_run_summary", json!({"total_jobs": total, "total_targets": targets}));
        for (job, prediction) in Job::all(&graph).zip(&predictions) {
            let (Prediction::Run(why) | Prediction::Possible(why)) = prediction else { continue };
            let inputs: Vec<_> = job.inputs().map(|input| input.to_str_lossy()).collect();
            let fields = json!({
                "job_id": job.id(), "rule": job.def.name, "inputs": inputs, "outputs": outputs(job),
                "why": why.to_string(), "possible": matches!(prediction, Prediction::Possible(_)),
            });
            json.send("dry_run_job", fields);
        }
    }
    if !json.is_on_stdout {
        output::line(format_args!("Dry run: {total} job(s) would execute for {targets} target(s)"));
        prediction::list(&graph, &predictions, |prediction| !matches!(prediction, Prediction::Fresh(_)));
    }
    // The system frees a large graph faster.
    std::mem::forget((graph, predictions));
    Ok(())
}
