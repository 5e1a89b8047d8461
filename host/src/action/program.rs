//! The parts of an action that a front end works out on demand, for one job.

use super::intern::PathId;
use crate::plugin::{FileView, GroupView, ValueView};
use bstr::BString;

/// A job's code and values, with everything filled in. Each pair is for the inputs, and then the outputs.
#[derive(Default)]
pub struct Program {
    pub code: BString,
    /// The files that the command is given.
    pub files: [Vec<(PathId, FileView)>; 2],
    pub groups: [Vec<GroupView>; 2],
    pub params: Vec<ValueView>,
    pub settings: Vec<ValueView>,
    pub resources: Vec<ValueView>,
    /// The paths of its logs, as the command spells them.
    pub logs: Vec<BString>,
    /// Named pieces of code that it runs beside `code`. They only count in its key.
    pub definitions: Vec<(String, String)>,
}

/// What one attempt at a job is given. It is no part of the job's key.
#[derive(Clone, Copy)]
pub struct Share {
    /// The number of the attempt, from 1.
    pub attempt: u32,
    pub threads: u32,
}

impl Default for Share {
    fn default() -> Self {
        Self { attempt: 1, threads: 1 }
    }
}

/// The files that are written about a job, and are none of its outputs. All are from the workspace's root.
#[derive(Default)]
pub struct SideFiles {
    /// The files that get a copy of stdout and of stderr.
    pub logs: [Option<BString>; 2],
    pub benchmark: Option<BString>,
}

/// A file of paths or other lines that the engine writes before the job starts.
pub struct PathList {
    pub file: BString,
    pub paths: Vec<BString>,
    /// The variable in which the job finds the file's absolute path.
    pub variable: Option<&'static str>,
}

/// What a command takes or gives beside its files, and that matters to one attempt only.
#[derive(Default)]
pub struct Aids {
    /// A file for the engine to write before the command starts, with its content.
    pub response: Option<(PassingFile, BString)>,
    pub report: Option<Report>,
    /// Variables that make the command's tools show a trace all that they depend on.
    pub for_tracing: &'static [(&'static str, &'static str)],
}

pub struct PassingFile {
    pub path: BString,
    /// The file stays when the job has succeeded.
    pub is_kept: bool,
}

/// How a command tells what else it has read.
pub enum Report {
    Depfile(PassingFile),
    /// The command prints a line for each file, with this text before the path.
    Lines(BString),
}

impl Aids {
    pub fn files(self) -> impl Iterator<Item = PassingFile> {
        let depfile = self.report.and_then(|report| if let Report::Depfile(file) = report { Some(file) } else { None });
        self.response.map(|(file, _)| file).into_iter().chain(depfile)
    }
}
