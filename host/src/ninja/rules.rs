//! What the engine asks about the job of an edge: its definition, its command, and its aids.

use super::build::Build;
use super::manifest::{Edge, EdgeId, Manifest, Name, Quoting};
use crate::action::{
    Aids, Definition, Graph, InputSlot, JobId, Loose, OutputSlot, PassingFile, Placement, Policy, Program, Report,
    Rules, Share, Tracing,
};
use crate::error::{Error, ErrorKind, Result};
use crate::key::Digest;
use crate::plugin::{RuleView, defaults};
use crate::process::{Environment, Streams};
use crate::workspace::path;
use bstr::{BString, ByteSlice, ByteVec, Finder};
use std::sync::{Arc, LazyLock, OnceLock};

/// The input slots of every definition.
pub const REQUIRED: u32 = 0;
pub const OPTIONAL: u32 = 1;

/// The variables that compilers and linkers read, and that change what they write.
const COMPILER_VARIABLES: &str = "CPATH *_INCLUDE_PATH LIBRARY_PATH COMPILER_PATH GCC_EXEC_PREFIX GCC_COMPARE_DEBUG \
    DEPENDENCIES_OUTPUT SUNPRO_DEPENDENCIES SOURCE_DATE_EPOCH CXX_MODULE_MAPPER CCC_OVERRIDE_OPTIONS SDKROOT \
    *_DEPLOYMENT_TARGET LD_LIBRARY_PATH LD_PRELOAD LD_RUN_PATH LDEMULATION GNUTARGET ZERO_AR_DATE INCLUDE LIB CL _CL_ \
    NIX_CFLAGS_* NIX_LDFLAGS* NIX_HARDENING_ENABLE NVCC_*_FLAGS";

/// What a compiler is told when its object is to name a file beside it by an absolute path.
const FLAGS_FOR_SIDE_FILES: [&str; 5] = ["-gsplit-dwarf", "-coverage", "-fprofile", "-fcs-profile", "-fmodule"];

const MSVC_PREFIX: &str = "Note: including file: ";

/// All in which the definitions of two edges can differ.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Shape {
    rule: usize,
    pool: Option<usize>,
    outputs: usize,
    /// Its last output is its depfile.
    keeps_depfile: bool,
    is_generator: bool,
    loose: Loose,
    wants_jobserver: bool,
    may_name_base: bool,
}

impl Shape {
    pub fn of(build: &Build, edge: &Edge, outputs: usize, keeps_depfile: bool, has_restat: bool) -> Result<Self> {
        let manifest = &build.manifest;
        let (is_generator, deps) =
            (manifest.is_set(edge, Name::GENERATOR)?, manifest.value(edge, Name::DEPS, Quoting::None)?);
        match &deps[..] {
            b"gcc" if !manifest.is_set(edge, Name::DEPFILE)? => {
                return Err(Error::invalid("edge with deps=gcc but no depfile makes no sense"));
            }
            b"" | b"gcc" | b"msvc" => {}
            _ => return Err(Error::new(format!("unknown deps type '{deps}'")).of_kind(ErrorKind::Unsupported)),
        }
        manifest.rules[edge.rule].names_own_command().then(|| manifest.command(edge)).transpose()?;
        let is_object = |output| matches!(path::extension(&manifest.paths[output]), b"o" | b"obj");
        let is_plain = |command: BString, base| {
            FLAGS_FOR_SIDE_FILES.iter().all(|flag| !command.contains_str(flag)) && !defines_path(&command, base)
        };
        let may_name_base = match &build.base {
            Some(base) => {
                edge.outputs().iter().copied().all(is_object) && is_plain(whole_command(manifest, edge)?, base)
            }
            None => true,
        };
        Ok(Self {
            rule: edge.rule,
            pool: edge.pool.filter(|pool| manifest.pools[*pool].depth > 0),
            outputs,
            keeps_depfile,
            is_generator,
            loose: Loose {
                may_keep_outputs: has_restat || is_generator,
                adopts_outputs: is_generator && deps.is_empty(),
            },
            wants_jobserver: !matches!(&manifest.value(edge, Name::JOBSERVER, Quoting::None)?[..], b"" | b"0"),
            may_name_base,
        })
    }

    /// The default shape is that of a junction.
    pub fn definition(&self, build: &Build, variables: &[String]) -> Definition {
        let (manifest, uses_console) = (&build.manifest, self.pool == Some(0));
        let is_traced = build.is_traced && !uses_console && !self.is_generator;
        let output =
            |index| OutputSlot { is_hidden: self.keeps_depfile && index + 1 == self.outputs, ..OutputSlot::default() };
        let root = || path::os(&build.invocation.workspace.root).display().to_string();
        Definition {
            name: manifest.rules[self.rule].name.to_string(),
            is_junction: self.outputs == 0,
            policy: Policy {
                tracing: Tracing { is_chosen: (!is_traced).then_some(false), ..Tracing::default() },
                is_relocatable: self.may_name_base,
                streams: if uses_console { Streams::Inherited } else { Streams::Merged },
                wants_jobserver: self.wants_jobserver || build.invocation.variables.text("OX_JOBSERVER") == Some("1"),
                loose: Some(self.loose),
                ..Policy::default()
            },
            inputs: [false, true].map(|is_optional| InputSlot { is_optional, ..InputSlot::default() }).into(),
            outputs: (0..self.outputs).map(output).collect(),
            executor: Some(defaults::EXECUTOR.into()),
            placement: Placement::Anywhere,
            amounts: Vec::from_iter(self.pool.map(|pool| (pool_resource(pool), Some(1.0)))),
            envs: if self.is_generator { Vec::new() } else { variables.into() },
            // An output may hold the folder's path where no search finds it, as compressed debug information does.
            salt: Vec::from_iter(build.base.is_none().then(root)),
            is_uniform: true,
            is_command_keyed: true,
            ..Definition::default()
        }
    }
}

/// The command, with the variables that decide beside it what the edge does.
fn whole_command(manifest: &Manifest, edge: &Edge) -> Result<BString> {
    let mut text = manifest.command(edge)?;
    for (label, name) in [("\n# response file:\n", Name::RSPFILE_CONTENT), ("\n# deps: ", Name::DEPS)] {
        let value = manifest.value(edge, name, Quoting::ForShell)?;
        if !value.is_empty() {
            text.push_str(label);
            text.push_str(value);
        }
    }
    Ok(text)
}

/// Whether a command may give a macro a path below `base`, as projects do to find their data.
fn defines_path(command: &[u8], base: &[u8]) -> bool {
    shlex::bytes::split(command).is_none_or(|words| {
        let defines = |pair: &[Vec<u8>]| pair[0] == b"-D" || pair[1].starts_with(b"-D") || pair[1].starts_with(b"-Wp,");
        words.windows(2).any(|pair| defines(pair) && pair[1].contains_str(base))
    })
}

pub fn pool_resource(pool: usize) -> String {
    format!("pool {pool}")
}

/// Those of the variables that compilers read which are set.
pub fn compiler_variables(build: &Build) -> Vec<String> {
    let is_read =
        |name: &&[u8]| COMPILER_VARIABLES.split(' ').any(|pattern| Environment::is_match(pattern.as_bytes(), name));
    let names = build.invocation.variables.iter().map(|(name, ..)| name);
    names.filter(is_read).map(|name| name.to_str_lossy().into_owned()).collect()
}

pub struct Lowered {
    build: Arc<Build>,
    definitions: Vec<Definition>,
    /// The edge of each job.
    edges: Vec<EdgeId>,
    /// A job that waits for another is checked both before and after that.
    digests: Vec<OnceLock<Option<Digest>>>,
}

impl Lowered {
    pub fn new(build: Arc<Build>, definitions: Vec<Definition>, edges: Vec<EdgeId>) -> Self {
        Self { build, definitions, digests: vec![OnceLock::new(); edges.len()], edges }
    }

    fn edge(&self, job: JobId) -> &Edge {
        &self.build.manifest.edges[self.edges[job.index()]]
    }

    /// What stands for the command in a key. A generator does not run again because its command has changed.
    fn keyed_command(&self, edge: &Edge) -> Result<BString> {
        static NATIVE: LazyLock<Finder> = LazyLock::new(|| Finder::new("=native"));
        static PROCESSOR: LazyLock<Digest> = LazyLock::new(|| Digest::of(crate::sys::processor_features().as_bytes()));
        let manifest = &self.build.manifest;
        if manifest.is_set(edge, Name::GENERATOR)? {
            return Ok(BString::default());
        }
        let mut text = whole_command(manifest, edge)?;
        if NATIVE.find(&text).is_some() {
            text.extend(format!("\n# processor: {}", PROCESSOR.short()).bytes());
        }
        Ok(self
            .build
            .base
            .as_ref()
            .map(|base| without_base(&text, base, &self.build.invocation.workspace.root))
            .unwrap_or(text))
    }

    /// What a build prints for a job: its description, and its command.
    pub fn texts(&self, job: JobId) -> [BString; 2] {
        let value = |name| self.build.manifest.value(self.edge(job), name, Quoting::ForShell).unwrap_or_default();
        [Name::DESCRIPTION, Name::COMMAND].map(value)
    }

    /// The job's outputs, as the manifest spells them.
    pub fn outputs(&self, job: JobId) -> impl Iterator<Item = &[u8]> {
        self.edge(job).outputs().iter().map(|output| &self.build.manifest.paths[*output])
    }
}

/// Replaces the path of the build folder, and of each folder above it up to `base`, by how far up that is.
fn without_base(text: &[u8], base: &[u8], root: &[u8]) -> BString {
    let folders: Vec<_> = path::with_ancestors(root).take_while(|folder| folder.len() >= base.len()).collect();
    let (mut keyed, mut rest) = (BString::default(), text);
    while let Some(start) = rest.find(base) {
        keyed.extend(&rest[..start]);
        rest = &rest[start..];
        let ends_name = |after: &[u8]| after.first().is_none_or(|byte| b"/ \t\n\"',;:=)".contains(byte));
        match folders.iter().position(|folder| rest.strip_prefix(*folder).is_some_and(ends_name)) {
            Some(steps) => {
                // No command holds a NUL.
                keyed.extend(format!("\0{}", "/..".repeat(steps)).bytes());
                rest = &rest[folders[steps].len()..];
            }
            None => keyed.extend(rest.split_off(..1).unwrap_or_default()),
        }
    }
    keyed.extend(rest);
    keyed
}

impl Rules for Lowered {
    fn definitions(&self) -> &[Definition] {
        &self.definitions
    }

    fn view(&self, _: &Graph, _: JobId) -> Result<RuleView> {
        let (shell, base, folder) = ("/bin/sh".into(), ".".into(), ".".into());
        Ok(RuleView { mode: "shell", shell, base, folder, ..RuleView::default() })
    }

    fn program(&self, _: &Graph, job: JobId, share: Option<Share>) -> Result<Program> {
        let edge = self.edge(job);
        let code = if share.is_some() { self.build.manifest.command(edge) } else { self.keyed_command(edge) }?;
        Ok(Program { code, ..Program::default() })
    }

    /// A command that cannot be filled in passes no check, and its error comes up when its key is made.
    fn digest(&self, graph: &Graph, job: JobId) -> Option<Digest> {
        *self.digests[job.index()].get_or_init(|| {
            let mut text = self.keyed_command(self.edge(job)).ok()?;
            for output in &graph[job].outputs {
                text.push(0);
                text.push_str(graph.path(*output));
            }
            Some(Digest::of(&text))
        })
    }

    fn aids(&self, _: &Graph, job: JobId) -> Aids {
        let (build, edge) = (&self.build, self.edge(job));
        let value = |name| build.manifest.value(edge, name, Quoting::ForShell).unwrap_or_default();
        let file = |name, is_kept| {
            let written = build.manifest.file(edge, name).ok()??;
            Some(PassingFile { path: (*build.spell(&path::normalize(&written))).into(), is_kept })
        };
        let prefix =
            || Some(value(Name::MSVC_DEPS_PREFIX)).filter(|prefix| !prefix.is_empty()).unwrap_or(MSVC_PREFIX.into());
        Aids {
            response: file(Name::RSPFILE, build.settings.keeps_response_files)
                .map(|file| (file, value(Name::RSPFILE_CONTENT))),
            report: match &value(Name::DEPS)[..] {
                b"msvc" => Some(Report::Lines(prefix())),
                deps => file(Name::DEPFILE, deps.is_empty() || build.settings.keeps_depfiles).map(Report::Depfile),
            },
            // In its direct mode ccache looks for no header, so the trace would miss those that may come to shadow another.
            for_tracing: &[("CCACHE_NODIRECT", "1")],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_clones_have_one_command_and_other_folders_keep_their_names() {
        let keyed = |clone: &str| {
            let command = format!("cc -I/b/{clone}/build -I/b/{clone}x -I/bb -c /b/{clone}/a.c")
                .replace(&format!("{clone}x"), "lib");
            without_base(command.as_bytes(), b"/b", format!("/b/{clone}/build").as_bytes())
        };
        assert_eq!(keyed("one"), keyed("li"));
        assert_eq!(keyed("one"), "cc -I\0 -I\0/../../lib -I/bb -c \0/../a.c");
    }
}
