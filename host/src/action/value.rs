//! A value that a front end has looked up for one job, such as a cell of a table.

use bstr::BString;

#[derive(Clone, Debug, Default)]
pub struct JobValue {
    /// The value's text, or that of each item if it is a list.
    pub words: Vec<BString>,
    /// The value with its type.
    pub json: String,
    /// The value is to come from a file that no job has made yet, so its job can be shown but not run.
    pub is_unknown: bool,
}
