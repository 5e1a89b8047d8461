//! What `ox` lets a job see beside its files and its command: its id, its GPUs, and the programs that read its code.
//! Each is a part of the key only where the job may depend on it, so that equal jobs still share a result.

use super::recipe::{Draft, Step};
use crate::engine::files::Look;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::graph::Facts;
use crate::key::{Content, Part, Tag, Value};
use crate::workspace::{Workspace, path};
use aho_corasick::AhoCorasick;
use bstr::ByteSlice;
use std::sync::LazyLock;

const JOB_ID: &str = "OX_JOB_ID";

fn file_names_job_id(workspace: &Workspace, file: &[u8]) -> Result<bool> {
    static NAME: LazyLock<Option<AhoCorasick>> = LazyLock::new(|| AhoCorasick::new([JOB_ID]).ok());
    let search = || {
        let opened = workspace.open_file(file)?;
        NAME.as_ref().map_or(Ok(true), |name| name.stream_find_iter(opened).next().transpose().map(|at| at.is_some()))
    };
    search().context(|| format!("cannot read `{}`", file.as_bstr()))
}

impl Round<'_> {
    pub(super) fn add_surroundings(
        &self,
        draft: &mut Draft,
        job: Facts,
        is_hermetic: bool,
        look: &mut Look,
    ) -> Result<()> {
        let rule = job.rule;
        let has_id = draft.steps.first().is_some_and(|step| !step.fingerprint.ignores_paths);
        // The rest of the id is the wildcards, which count anyway.
        if has_id && self.names_job_id(draft, job, look)? {
            draft.parts.push(Part::new(Tag::Option, JOB_ID, Value::text(&rule.name)));
        }
        let gpus = rule.amount("gpu").ceil();
        if gpus > 0.0 && !draft.steps.iter().any(Step::counts_resources) {
            draft.parts.push(Part::new(Tag::Resource, "gpu", Value::text(gpus.to_string())));
        }
        let lang = rule.lang.iter().filter_map(|lang| lang.split_whitespace().find(|word| !word.contains('=')));
        for name in lang.map(str::as_bytes).chain(rule.chooses_shell.then_some(&rule.shell[..])) {
            // An environment brings its own programs, which count through it. One in the workspace is not among them.
            let is_own = name.contains(&b'/') && !path::is_absolute(self.run.project.workspace.localize(name));
            if !is_hermetic && (rule.environment.is_none() || is_own) {
                let found = self.program(draft.folder, name, look)?;
                draft.add_program(name, found);
            }
        }
        Ok(())
    }

    fn names_job_id(&self, draft: &mut Draft, job: Facts, look: &mut Look) -> Result<bool> {
        let rule = job.rule;
        let values = rule.params.iter().chain(&rule.settings).map(|value| &value.text);
        let mut templates = rule.code.iter().map(|code| &code.template).chain(values);
        if templates.any(|template| template.mentions(JOB_ID)) || rule.envs.iter().any(|name| name == JOB_ID) {
            return Ok(true);
        }
        let Some(script) = job.script().map(|(script, _)| job.path(script)) else { return Ok(false) };
        let content = self.files.input(script, &[], look)?;
        // The recipe holds only as long as the script does.
        if !draft.files.iter().any(|file| file == script) {
            draft.files.push(script.into());
            draft.plugin_files.push(content);
        }
        match content {
            Content::File { .. } if self.files.promised(script).is_none() => {
                file_names_job_id(self.workspace(), script)
            }
            // It is not in place yet. In doubt, the id counts.
            Content::File { digest, .. } => {
                Ok(file_names_job_id(self.workspace(), path::bytes(&self.run.project.cache(rule).blob(&digest)))
                    .unwrap_or(true))
            }
            _ => Ok(false),
        }
    }
}
