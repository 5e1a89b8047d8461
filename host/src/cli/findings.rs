//! What `lint`, `test` and `check-consistency` share: resolving a workflow, and reporting all that is wrong with it.

use super::flags::WorkflowArgs;
use super::output;
use super::words::count;
use crate::action::Graph;
use crate::error::{Diagnostic, Error, Result};
use crate::graph::Index;
use crate::plugin::Origin;
use crate::project::Project;
use crate::store::Access;
use bstr::BString;
use serde_json::json;
use std::process::ExitCode;

#[derive(Default)]
pub struct Findings {
    file: String,
    /// If the workflow could be read.
    pub project: Option<Project>,
    /// If the targets could be resolved.
    pub graph: Option<Graph>,
    errors: Vec<Error>,
    pub warnings: Vec<Error>,
    /// The ids of the jobs, if they are to be listed.
    pub order: Option<Vec<String>>,
}

impl Findings {
    pub fn gather(workflow: &WorkflowArgs, targets: &[BString]) -> Result<Self> {
        let location = workflow.file.locate()?;
        let mut this = Self {
            file: location.snakefile.as_ref().map_or(&location.file, |it| &it.file).to_string(),
            ..Self::default()
        };
        let Some(project) = this.keep(workflow.open_at(location, Access::Read)) else { return Ok(this) };
        this.warnings.extend_from_slice(&project.workflow.warnings);
        if let Some(mut graph) = this.keep(project.plan(&project.qualify(targets))) {
            this.warnings.append(&mut graph.warnings);
            let mut of_toml = graph.ids().filter(|_| project.snakefile.is_none());
            this.keep(of_toml.try_for_each(|job| project.rule_job(&graph, job).code(&[]).map(drop)));
            this.graph = Some(graph);
        }
        Ok(Self { project: Some(project), ..this })
    }

    fn keep<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.errors.push(error)).ok()
    }

    /// Loads each plugin that the workflow declares, unless a rule has yet to build it.
    pub fn load_plugins(&mut self) -> Result<()> {
        let Some(project) = self.project.as_ref().filter(|project| !project.workflow.plugins.is_empty()) else {
            return Ok(());
        };
        let index = Index::new(&project.workflow)?;
        for spec in &project.workflow.plugins {
            if !matches!(&spec.origin, Origin::Path(file) if !project.workspace.exists(file) && index.may_make(file)) {
                self.errors.extend(spec.load(&project.invocation).and_then(|plugin| plugin.manifest()).err());
            }
        }
        Ok(())
    }

    /// Warnings alone do not fail a check.
    pub fn report(self, is_json: bool) -> ExitCode {
        let (mut warnings, errors): (Vec<_>, Vec<_>) =
            self.errors.iter().flat_map(Error::each).partition(|found| found.is_warning);
        warnings.extend(self.warnings.iter().flat_map(Error::each));
        let rules = self.project.as_ref().map_or(0, Project::rule_count);
        let (jobs, sources) = self.graph.as_ref().map_or((0, 0), |graph| (graph.jobs.len(), graph.sources().len()));
        if is_json {
            let [errors, warnings] =
                [&errors, &warnings].map(|problems| Vec::from_iter(problems.iter().copied().map(one_line)));
            let mut report = json!({
                "file": self.file, "valid": errors.is_empty(), "errors": errors, "warnings": warnings,
                "rule_count": rules, "job_count": jobs, "source_count": sources,
            });
            if let Some(order) = self.order {
                report["order"] = order.into();
            }
            output::json(&report);
        } else {
            self.warnings.iter().for_each(output::warning);
            self.errors.iter().for_each(output::error);
            output::lines(self.order.iter().flatten());
            if errors.is_empty() {
                let mut totals = vec![count(rules, "rule"), count(jobs, "job"), count(sources, "source")];
                totals.extend((!warnings.is_empty()).then(|| count(warnings.len(), "warning")));
                output::lines([format!("{} is valid: {}", self.file, totals.join(", "))]);
            }
        }
        if errors.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

fn one_line(problem: &Diagnostic) -> String {
    let place = problem.spans.first().map(|span| format!("{span}: ")).unwrap_or_default();
    let parts: Vec<_> =
        [&problem.message].into_iter().chain(&problem.notes).chain(&problem.hint).map(String::as_str).collect();
    place + &parts.join("; ")
}
