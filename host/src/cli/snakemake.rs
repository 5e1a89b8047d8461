//! What the command line has for a Snakefile alone: some of Snakemake's flags, a word before a first run, and a log.

use super::output;
use super::words::count;
use crate::engine::Event;
use crate::error::{Error, ErrorKind, Result};
use crate::project::{Goal, Location, Project};
use std::io::IsTerminal;
use std::path::PathBuf;

const HEADING: &str = "Snakefiles";

#[derive(clap::Args)]
pub struct SnakemakeArgs {
    /// How many cores the jobs share, or `all`; no job gets more threads
    #[arg(short, long, value_name = "N", value_parser = cores, help_heading = HEADING)]
    pub cores: Option<u32>,
    /// Merge this YAML or JSON file into the config
    #[arg(long, alias = "configfiles", value_name = "FILE", help_heading = HEADING)]
    configfile: Vec<PathBuf>,
    /// Run rules in their `conda` environments
    #[arg(long, help_heading = HEADING)]
    use_conda: bool,
    /// Run rules in their containers
    #[arg(long, alias = "use-singularity", help_heading = HEADING)]
    use_apptainer: bool,
    /// Where wrappers are, such as file:///srv/wrappers/
    #[arg(long, value_name = "PREFIX", help_heading = HEADING)]
    wrapper_prefix: Option<String>,
}

fn cores(text: &str) -> Result<u32, &'static str> {
    let all = (text == "all").then(|| std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32));
    all.or(text.parse().ok()).filter(|cores| *cores > 0).ok_or("expected a whole number, 1 or more, or `all`")
}

impl SnakemakeArgs {
    /// Gives the location's Snakefile its settings. Any other workflow takes only `--cores`, for `-j`.
    pub fn apply(&self, mut location: Location, profile: Option<&str>, set: &[(String, String)]) -> Result<Location> {
        let files = self.configfile.iter().map(|file| location.workspace.absolute(&location.resolve(file)).to_string());
        let mut flags: Vec<_> = files.collect();
        flags.splice(..0, (!flags.is_empty()).then(|| "--configfile".into()));
        let switches = [("--use-conda", self.use_conda), ("--use-apptainer", self.use_apptainer)];
        flags.extend(switches.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag.to_string()));
        flags.extend(self.wrapper_prefix.iter().flat_map(|prefix| ["--wrapper-prefix".into(), prefix.clone()]));
        match (&mut location.snakefile, flags.first()) {
            (Some(settings), _) => {
                flags.extend(profile.map(|profile| format!("--profile={profile}")));
                (settings.flags, settings.set, settings.cores) = (flags, set.to_vec(), self.cores);
            }
            (None, Some(flag)) => {
                let error = Error::invalid(format!("`{flag}` is for a Snakefile, and this workflow is none"));
                return Err(error.hint("a rule in TOML has its `environment`, and a workflow its `config_from`"));
            }
            (None, None) => {}
        }
        Ok(location)
    }
}

/// Says so if the run is about to replace what Snakemake has made. On a terminal, the user must agree to that.
pub fn warn_of_foreign_outputs(project: &Project, goal: &Goal, may_ask: bool) -> Result<()> {
    let is_likely = || project.workspace.exists(b".snakemake") || project.snapshot().is_ok_and(|it| it.is_empty());
    let found = (project.snakefile.is_some() && is_likely()).then(|| goal.foreign_outputs(project));
    let outputs = found.transpose()?.unwrap_or_default();
    let Some(first) = outputs.first() else { return Ok(()) };
    let what = format!("this run replaces {} that ox did not make, such as `{first}`", count(outputs.len(), "output"));
    let hint = "to keep what Snakemake has made, first run `ox commit` with the same targets and flags";
    output::warning(&Error::new(what).hint(hint));
    if !(may_ask && std::io::stdin().is_terminal() && std::io::stderr().is_terminal()) {
        return Ok(());
    }
    output::message("Make them again? [y/N]");
    let mut answer = String::new();
    match std::io::stdin().read_line(&mut answer) {
        Ok(_) if answer.trim().to_lowercase().starts_with('y') => Ok(()),
        _ => Err(Error::new("nothing was run").hint("`ox commit` adopts those outputs").of_kind(ErrorKind::Cancelled)),
    }
}

/// What the log of a Snakefile's handlers says of an event.
pub fn log_line(event: Event) -> Option<String> {
    match event {
        Event::Completed { job, .. } => Some(format!("ran {}\n", job.id())),
        Event::Restored(job, ..) => Some(format!("restored {}\n", job.id())),
        Event::Failed { job, failure, .. } => Some(format!("failed {}: {}\n", job.id(), failure.error)),
        _ => None,
    }
}
