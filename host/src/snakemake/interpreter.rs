//! The interpreter that has the user's Snakemake, and asking it one thing through the package in `python`.

use super::plan::{Problem, Spans};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::key::{Frame, Purpose};
use crate::limits;
use crate::process::trace::Tracer;
use crate::process::{self, Command, End, Launch, Streams};
use crate::workspace::{Place, path};
use bstr::{BString, ByteSlice};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::io::Read;
use std::sync::{Arc, LazyLock};

macro_rules! modules {
    ($($name:literal)*) => {
        [$((concat!("_ox_snakemake/", $name, ".py"), include_str!(concat!("python/_ox_snakemake/", $name, ".py"))),)*
            ("__main__.py", include_str!("python/__main__.py"))]
    };
}

/// The file that comes last tells that all are there.
const FILES: &[(&str, &str)] = &modules!(
    "__init__" "api" "describe" "finder" "forks" "graph" "hidden" "named" "names" "names_used" "normal" "observe"
    "packages" "plan" "problems" "reach" "requests" "scripts" "slurm" "source" "values" "work"
);

/// The name of the package's folder, which changes with its content.
pub static PACKAGE: LazyLock<String> = LazyLock::new(|| {
    format!("code-{}", Frame::new(Purpose::Check).list(FILES.iter().map(|(_, text)| text)).finish().short())
});

pub struct Interpreter {
    invocation: Arc<Invocation>,
    pub program: BString,
    /// Where the package is kept. Without one, it is unpacked for each request.
    home: Option<BString>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Reply<T> {
    Answer(T),
    Problem(Problem),
}

/// A folder that is removed when this is dropped.
struct Scratch(Place);

impl Drop for Scratch {
    fn drop(&mut self) {
        self.0.remove().unwrap_or_else(|error| log::debug!("{error}"));
    }
}

impl Interpreter {
    /// Takes the interpreter of the `snakemake` on `PATH`, or else the one on `PATH` itself.
    pub fn find(invocation: Arc<Invocation>, home: Option<BString>) -> Result<Self> {
        let find = |name: &str| {
            Some(invocation.workspace.absolute(&process::find_program(&invocation, b".", name.as_bytes())?))
        };
        let program = find("snakemake").and_then(|script| behind(&invocation, &script));
        let program = program.or_else(|| find("python3")).or_else(|| find("python")).ok_or_else(|| {
            let error = Error::new("a Snakefile needs Snakemake, and neither that nor Python is on PATH");
            error.hint("`pip install snakemake` installs it").of_kind(ErrorKind::NotFound)
        })?;
        Ok(Self { invocation, program, home })
    }

    /// The words that start the package, once it `is_unpacked`.
    pub fn words(&self) -> [BString; 2] {
        let home = self.home.as_ref().map_or(&b"."[..], |home| home);
        [self.program.clone(), self.invocation.workspace.absolute(&path::join(home, PACKAGE.as_bytes()))]
    }

    pub fn unpack(&self) -> Result<()> {
        self.invocation.workspace.claim();
        self.unpack_in(&self.words()[1])
    }

    fn unpack_in(&self, folder: &[u8]) -> Result<()> {
        let (workspace, inside) = (&self.invocation.workspace, |name: &str| path::join(folder, name.as_bytes()));
        if workspace.exists(&inside("__main__.py")) {
            return Ok(());
        }
        let write = |(name, text): &(&str, &str)| {
            workspace.place(&inside(name))?.replace_with(|new| new.write(text.as_bytes()))
        };
        FILES.iter().try_for_each(write)
    }

    pub fn command(package: [BString; 2], arguments: &[&[u8]]) -> Command {
        let argv = package.into_iter().chain(arguments.iter().map(|&word| word.into())).collect();
        // With a fixed seed, a set has the same order in every evaluation.
        Command { argv, variables: vec![("PYTHONHASHSEED".into(), "0".into())], ..Command::default() }
    }

    /// What the workflow prints meanwhile goes straight to the user's stderr.
    pub fn ask<T: DeserializeOwned>(&self, request: &serde_json::Value, tracer: Option<&Tracer>) -> Result<T> {
        let (workspace, mut words) = (&self.invocation.workspace, self.words());
        let home = self.home.as_ref().filter(|_| self.unpack().is_ok());
        let temporary = self.invocation.variables.path("TMPDIR").map_or(&b"/tmp"[..], path::bytes);
        // A trace takes no notice of a folder with such a name.
        let name = format!(".ox-stage-snakemake-{}", crate::sys::random_token());
        let scratch = Scratch(workspace.place(&path::join(home.map_or(temporary, |home| home), name.as_bytes()))?);
        scratch.0.create_folder()?;
        scratch.0.set_mode(0o700)?;
        let [asked, answered] = ["request", "answer"].map(|name| path::join(&scratch.0.path, name.as_bytes()));
        if home.is_none() {
            words[1] = workspace.absolute(&path::join(&scratch.0.path, PACKAGE.as_bytes()));
            self.unpack_in(&words[1])?;
        }
        workspace.place(&asked)?.write(request.to_string().as_bytes())?;
        let command = Self::command(words, &[&workspace.absolute(&asked), &workspace.absolute(&answered)]);
        let launch = Launch { tracer, streams: Streams::Inherited, ..Launch::new(&self.invocation, b".", None) };
        match process::capture(&command, launch, 0)?.0 {
            End::Code(0) if workspace.exists(&answered) => {}
            _ if self.invocation.cancel.is_cancelled() => {
                return Err(Error::new("Snakemake was interrupted").of_kind(ErrorKind::Cancelled));
            }
            _ => {
                let error = Error::new(format!("`{}` ended before it had read the Snakefile", self.program));
                return Err(error.hint("see whether `snakemake --dry-run` works here"));
            }
        }
        let text = workspace.read_whole(&answered, limits::SNAKEMAKE_PLAN)?;
        let reply = serde_json::from_slice(&text).context(|| "cannot read Snakemake's answer".into());
        match reply.map_err(|error| error.hint("see whether a path or a command is not UTF-8"))? {
            Reply::Answer(answer) => Ok(answer),
            Reply::Problem(problem) => Err(Spans::new(workspace).error(&problem)),
        }
    }
}

/// The interpreter that a script's first line names. pip writes a shell's there if the path is long or has a blank.
fn behind(invocation: &Invocation, script: &[u8]) -> Option<BString> {
    let (workspace, mut head) = (&invocation.workspace, Vec::new());
    workspace.open_file(script).ok()?.take(1024).read_to_end(&mut head).ok()?;
    let named = head.lines().next()?.strip_prefix(b"#!").and_then(|line| line.fields().next());
    let beside = || Some(path::join(path::split(&workspace.real_path(script).ok()?).0, b"python"));
    let named = named.filter(|program| path::split(program).1.starts_with(b"python")).map(BString::from);
    named.or_else(beside).filter(|program| workspace.exists(program))
}
