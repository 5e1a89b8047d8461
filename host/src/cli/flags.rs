//! The arguments that several commands take, each declared once.

use super::output;
use super::snakemake::SnakemakeArgs;
use crate::data::Store;
use crate::error::Result;
use crate::project::{self, Goal, Location, Project};
use crate::store::Access;
use crate::workflow::Options;
use bstr::BString;
use clap::builder::{OsStringValueParser, TypedValueParser};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(clap::Args)]
pub struct Targets {
    /// Files, rules, job ids or patterns [default: those of the rule `all`]
    #[arg(id = "targets", value_name = "TARGET", value_parser = bytes())]
    pub names: Vec<BString>,
}

impl Targets {
    /// These targets, and the default for all else.
    pub fn goal(&self, project: &Project) -> Goal {
        Goal::of(project.qualify(&self.names))
    }
}

#[derive(clap::Args)]
pub struct JsonFlag {
    /// Print one JSON document
    #[arg(id = "json", long = "json", display_order = 799)]
    pub is_set: bool,
}

impl JsonFlag {
    /// Prints `document` if the flag is set, and otherwise leaves the printing to `as_text`.
    pub fn print(&self, document: &impl serde::Serialize, as_text: impl FnOnce()) {
        if self.is_set { output::json(document) } else { as_text() }
    }
}

#[derive(clap::Args)]
pub struct FileArg {
    /// The workflow [default: Oxymakefile.toml, in this folder or above it; else a Snakefile]
    #[arg(short, long, value_name = "FILE", display_order = 800)]
    pub file: Option<PathBuf>,
}

impl FileArg {
    pub fn locate(&self) -> Result<Location> {
        super::invocation::locate(self.file.as_deref())
    }

    pub fn locate_results(&self) -> Result<Location> {
        super::invocation::locate_results(self.file.as_deref())
    }

    pub fn locate_data(&self) -> Result<Location> {
        Location::find_data(&super::invocation::current_folder()?, self.file.as_deref(), super::invocation::open)
    }

    /// For a command that can do without a workflow, if there is a store.
    pub fn locate_store(&self) -> Result<Location> {
        let location = self.locate_results()?;
        if location.manifest.is_some() || location.has_workflow() || location.has_bare_store() {
            return Ok(location);
        }
        Ok(Some(self.locate_data()?).filter(Location::has_bare_store).unwrap_or(location))
    }
}

#[derive(clap::Args)]
pub struct WorkflowArgs {
    #[command(flatten)]
    pub file: FileArg,
    /// Apply the workflow's [profile.NAME], or a profile of Snakemake's
    #[arg(long, value_name = "NAME", display_order = 801)]
    profile: Option<String>,
    /// Set a config value, as in train.depth=5; commas separate the items of a list
    #[arg(long, alias = "config", value_name = "KEY=VALUE", value_parser = assignment, display_order = 802)]
    set: Vec<(String, String)>,
    /// The shared cache: a folder, s3://, gs://, ssh://, http(s):// or redis(s)://; empty for none
    #[arg(long, value_name = "ADDRESS", display_order = 803)]
    pub cache_remote: Option<String>,
    /// Whether results are uploaded too [default: read-write]
    #[arg(long, value_name = "MODE", value_parser = ["read", "read-write"], display_order = 804)]
    pub remote_mode: Option<String>,
    /// The scope that results are written to [default: dev]
    #[arg(long, value_name = "SCOPE", display_order = 805)]
    trust_scope: Option<String>,
    #[command(flatten)]
    pub snakemake: SnakemakeArgs,
}

impl WorkflowArgs {
    /// Opens the project, and prints its workflow's warnings.
    pub fn open(&self, access: Access) -> Result<Project> {
        let project = self.open_at(self.file.locate()?, access)?;
        project.workflow.warnings.iter().for_each(output::warning);
        Ok(project)
    }

    /// The same for a command that is about the cache, and so can do without a workflow.
    pub fn open_cache(&self, access: Access) -> Result<Project> {
        let project = self.open_cache_at(self.file.locate_store()?, access)?;
        project.workflow.warnings.iter().for_each(output::warning);
        Ok(project)
    }

    pub fn open_data(&self) -> Result<(Location, Arc<Store>)> {
        let location = self.file.locate_data()?;
        if self.file.file.is_some() && !location.has_workflow() {
            self.open_at(location.clone(), Access::Read)?;
        }
        project::open_data(&location, self.options()).map(|store| (location, store))
    }

    /// Opens the project after a look at its data. If it `has_data`, it may have no workflow.
    pub fn open_beside_data(&self, location: &Location, access: Access, has_data: bool) -> Result<Project> {
        let project = self.open_with(location.clone(), has_data, access)?;
        project.workflow.warnings.iter().for_each(output::warning);
        Ok(project)
    }

    /// Leaves the warnings to the caller.
    pub fn open_at(&self, location: Location, access: Access) -> Result<Project> {
        self.open_with(location, false, access)
    }

    fn open_with(&self, location: Location, may_be_absent: bool, access: Access) -> Result<Project> {
        let location = self.snakemake.apply(location, self.profile.as_deref(), &self.set)?;
        Project::open(location, Options { may_be_absent, ..self.options() }, access)
    }

    pub fn open_cache_at(&self, location: Location, access: Access) -> Result<Project> {
        let may_be_absent = location.has_bare_store();
        self.open_with(location, may_be_absent, access)
    }

    fn options(&self) -> Options<'_> {
        Options {
            profile: self.profile.as_deref(),
            set: &self.set,
            remote: self.cache_remote.as_deref(),
            remote_mode: self.remote_mode.as_deref(),
            trust_scope: self.trust_scope.as_deref(),
            may_be_absent: false,
        }
    }
}

// The arguments of a command that works on targets. A doc comment would replace that command's help.
#[derive(clap::Args)]
pub struct TargetArgs {
    #[command(flatten)]
    pub targets: Targets,
    #[command(flatten)]
    pub workflow: WorkflowArgs,
    #[command(flatten)]
    pub json: JsonFlag,
}

// The arguments of a command that takes no targets and shares nothing.
#[derive(clap::Args)]
#[command(mut_args = hide_sharing)]
pub struct LocalArgs {
    #[command(flatten)]
    pub workflow: WorkflowArgs,
    #[command(flatten)]
    pub json: JsonFlag,
}

/// For commands that never ask a remote. They still take its flags, so that a script can pass the same ones to all.
pub fn hide_remote(flag: clap::Arg) -> clap::Arg {
    if matches!(flag.get_long(), Some("cache-remote" | "remote-mode")) { flag.hide(true) } else { flag }
}

/// For those that have no use for a scope either.
pub fn hide_sharing(flag: clap::Arg) -> clap::Arg {
    if flag.get_long() == Some("trust-scope") { flag.hide(true) } else { hide_remote(flag) }
}

/// Parses `KEY=VALUE`.
pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').filter(|(key, _)| !key.is_empty()).ok_or("expected KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

/// Takes an argument as it is, since a path need not be UTF-8.
pub fn bytes() -> impl TypedValueParser<Value = BString> {
    OsStringValueParser::new().map(|argument| BString::from(argument.into_vec()))
}
