//! The kinds of parts that a key has.

use serde::{Deserialize, Serialize};

/// What a part is. Records store the position of a variant and keys its label, so neither may change. The order
/// is also that in which reasons are given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Tag {
    Param,
    Setting,
    Variable,
    Input,
    Discovered,
    Listing,
    Needs,
    Tool,
    /// A named piece of the user's code.
    Definition,
    Executor,
    Environment,
    Output,
    Wildcard,
    Resource,
    /// Named facts such as the shell, the folder and the platform.
    Option,
    Code,
    /// The order, names and formats of the files.
    Layout,
}

impl Tag {
    /// Whether the part's name is a path that the job reads.
    pub fn is_file(self) -> bool {
        matches!(self, Self::Input | Self::Discovered | Self::Listing)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Param => "param",
            Self::Setting => "setting",
            Self::Variable => "variable",
            Self::Input => "input",
            Self::Discovered => "discovered",
            Self::Listing => "listing",
            Self::Needs => "needs",
            Self::Tool => "tool",
            Self::Definition => "definition",
            Self::Executor => "executor",
            Self::Environment => "environment",
            Self::Output => "output",
            Self::Wildcard => "wildcard",
            Self::Resource => "resource",
            Self::Option => "option",
            Self::Code => "code",
            Self::Layout => "layout",
        }
    }
}
