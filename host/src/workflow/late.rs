//! What is read only once a rule is done: a list or a table with `after`.

use super::document::{Fields, Item};
use crate::error::Span;
use std::sync::OnceLock;

pub struct After {
    pub rule: String,
    pub span: Span,
    /// The wildcards of that rule which stand in the path that is read. It is read anew for each of their values, and
    /// waits only for the jobs that have them. They are known once the rules have been read.
    pub each: OnceLock<Vec<String>>,
}

impl After {
    pub fn read(fields: &Fields) -> Option<Self> {
        fields.get("after", Item::name).map(|(rule, span)| Self { rule, span, each: OnceLock::new() })
    }

    pub fn each(&self) -> &[String] {
        self.each.get().map_or(&[], |each| each)
    }
}
