//! The `slurm` scheduler, on a real Slurm of one node that each test starts for itself.

mod faults;
mod groups;
mod manners;
mod queued;
mod restarts;
mod slurm;
mod submitting;

use slurm::Slurm;

/// A job that notes each start in `../starts`, writes half of `out`, and finishes once `../go` exists.
const GATED: &str = r#"
[rule.slow]
input = "in"
output = "out"
shell = """
echo ${SLURM_JOB_ID-local} >> ../starts
cat in >> out; echo halfway; touch ../halfway
until [ -e ../go ]; do sleep 0.05; done
echo end >> out
"""
"#;

const RUN: &str = "run --executor slurm";

fn gated() -> Option<Slurm> {
    Slurm::new(GATED).inspect(|slurm| slurm.write("in", "first\n"))
}
