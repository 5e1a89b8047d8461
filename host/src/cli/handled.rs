//! What `checkout` and `commit` share: saying what became of each job.

use super::output;
use crate::engine::Handled;
use serde_json::json;
use std::process::ExitCode;

/// Refusals beyond these are only counted.
const MOST_ERRORS: usize = 20;

/// `verb` is for the jobs that were done. `data` is for the JSON document.
pub fn report(jobs: Vec<(String, Handled)>, verb: &str, is_json: bool, data: Option<serde_json::Value>) -> ExitCode {
    let (mut done, mut refused, mut unchanged) = (Vec::new(), Vec::new(), 0);
    for (job, handled) in jobs {
        match handled {
            Handled::Untouched => unchanged += 1,
            Handled::Done(key, origin) => done.push((job, key, origin)),
            Handled::Refused(error) | Handled::Unrecorded(error) => refused.push((job, error)),
        }
    }
    if is_json {
        let done =
            done.iter().map(|(job, key, origin)| json!({ "job_id": job, "key": key.to_string(), "from": origin }));
        let refused = refused.iter().map(|(job, error)| json!({ "job_id": job, "why": error.message }));
        let mut document =
            json!({ verb: Vec::from_iter(done), "refused": Vec::from_iter(refused), "unchanged": unchanged });
        data.into_iter().for_each(|data| document["data"] = data);
        output::json(&document);
    } else {
        output::table(done.iter().map(|(job, key, origin)| [verb.into(), job.clone(), key.short(), (*origin).into()]));
        for (job, error) in refused.iter().take(MOST_ERRORS) {
            output::error(&error.clone().within(format_args!("job `{job}`")));
        }
        output::line(format_args!("{} {verb}, {unchanged} unchanged, {} refused", done.len(), refused.len()));
    }
    ExitCode::from(u8::from(!refused.is_empty()))
}
