//! `ox push`: uploading the current results that the remote lacks.

use super::output;
use super::progress::Progress;
use super::words::count;
use crate::engine;
use crate::error::Result;
use crate::store::Access;

pub type Args = super::flags::TargetArgs;

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open(Access::Read)?;
    let progress = Progress::of_transfers(&project.invocation);
    let pushed = engine::push(args.targets.goal(&project).request(&project)?)?;
    drop(progress);
    if args.json.is_set {
        output::json(&pushed);
        return Ok(());
    }
    output::line(format_args!("Pushed {}.", count(pushed.uploaded, "result")));
    let others = [
        ("There already", pushed.present, "result"),
        ("Left out, not up to date", pushed.stale, "job"),
        ("Left out, of another scope, committed or not cached", pushed.withheld, "result"),
    ];
    for (label, number, noun) in others.into_iter().filter(|(_, number, _)| *number > 0) {
        output::line(format_args!("{label}: {}.", count(number, noun)));
    }
    Ok(())
}
