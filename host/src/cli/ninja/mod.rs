//! `ox ninja`, which is also `ox-ninja`: Ninja's command line, output and exit codes.

mod args;
mod build;
mod counts;
mod reporter;
mod screen;

use super::{invocation, output};
use crate::error::{Error, ErrorKind, Result};
use crate::ninja::Build;
use crate::ninja::tools::{Context, Tool};
use crate::project::{Location, Project};
use crate::store::Access;
use crate::workflow::Options;
use crate::workspace::path;
use args::{Call, fatal};
use bstr::BString;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Args {
    /// Ninja's flags and targets; `ox ninja -h` lists the flags
    #[arg(value_name = "WORDS", trailing_var_arg = true, allow_hyphen_values = true)]
    pub words: Vec<OsString>,
}

/// The words for Ninja, if the process was started as that: by its name, or by its first argument.
pub fn own_words() -> Option<Args> {
    let mut words = std::env::args_os();
    let is_named = matches!(path::split(path::bytes(&words.next()?)).1, b"ox-ninja" | b"ninja");
    (is_named || words.next()? == "ninja").then(|| Args { words: words.collect() })
}

pub fn run(Args { words }: Args) -> ExitCode {
    let code = match args::parse(words.into_iter().map(|word| BString::from(word.into_vec()))) {
        Ok(Call::Work(args)) => work(&args),
        Ok(Call::Answer(text, code)) => (output::stdout(|out| out.write_all(text.as_bytes())), Ok(code)).1,
        Ok(Call::Usage(text)) => (output::stderr(text.as_bytes()), Ok(1)).1,
        Err(error) => Err(error),
    };
    code.and_then(|code| output::finish().map(|()| code)).unwrap_or_else(|error| (print_error(&error), 1).1).into()
}

fn print_error(error: &Error) {
    let level = if error.kind() == ErrorKind::Unsupported { "fatal" } else { "error" };
    let hint = error.hint.as_ref().map(|hint| format!("; {hint}")).unwrap_or_default();
    output::message(format_args!("ninja: {level}: {error}{hint}"));
}

fn work(args: &args::Args) -> Result<u8> {
    let mut root = invocation::current_folder()?;
    if let Some(folder) = &args.folder {
        if args.tool.is_none() && !args.is_quiet {
            output::stdout(|out| out.write_all(&[b"ninja: Entering directory `", &folder[..], b"'\n"].concat()));
        }
        root.push(path::os(folder));
        std::fs::metadata(root.join("."))
            .map_err(|error| fatal(format!("chdir to '{folder}' - {}", crate::ninja::cause(error))))?;
    }
    let location = Location::of_build(invocation::open_with(&root, reporter::warning)?, &args.manifest, None);
    let writes = !args.is_dry && args.tool.is_none_or(|tool| ["restat", "recompact"].contains(&tool.name));
    let options = Options { may_be_absent: true, ..Options::default() };
    let project = Project::open_with(location, options, if writes { Access::Write } else { Access::Read }, |_| ())?;
    let code = match args.tool {
        Some(tool) => use_tool(tool, args, &project),
        None => build::build(args, &project),
    };
    project.workspace.finish_staging();
    // Nothing is left to write, and the system frees memory faster.
    std::mem::forget(project);
    code
}

fn use_tool(tool: &Tool, args: &args::Args, project: &Project) -> Result<u8> {
    // Generators call `restat` while their manifest is only half written.
    let build = match tool.name {
        "restat" => Build::empty(&project.invocation),
        _ => build::load(args, project),
    }?;
    let mut ended = Ok(Vec::new());
    output::stdout(|out| {
        let mut written = Ok(());
        let print =
            &mut |bytes: &[u8]| written = std::mem::replace(&mut written, Ok(())).and_then(|()| out.write_all(bytes));
        let (is_verbose, is_dry) = (args.is_verbose, args.is_dry);
        let mut context = Context { build: &build, runtime: project, is_verbose, is_dry, print, errors: Vec::new() };
        ended = (tool.run)(&mut context, &args.words).map(|()| context.errors);
        written
    });
    project.close();
    ended.map(|errors| (errors.iter().for_each(print_error), u8::from(!errors.is_empty())).1)
}
