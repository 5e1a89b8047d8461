//! What the readers of a rule's table need to know about its module.

use super::document::{Item, Problems};
use super::{Module, Pattern, Site, scripts::Scripts};
use crate::error::Result;
use crate::key::Digest;
use crate::plugin::Spec;

#[derive(Clone, Copy)]
pub struct RuleContext<'a> {
    pub module: &'a Module,
    pub module_index: usize,
    /// The digest of all in the module that its rules' jobs depend on, but for the values of the config.
    pub module_digest: Digest,
    pub site: Site<'a>,
    /// The names of the config's lists, sorted.
    pub lists: &'a [&'a String],
    /// The declared plugins and the built-in ones.
    pub plugins: &'a [Spec],
    pub scripts: Option<&'a Scripts>,
    pub problems: &'a Problems,
}

impl RuleContext<'_> {
    pub fn pattern(&self, item: &Item) -> Result<Pattern> {
        Pattern::parse(item.str()?, self.site).map_err(|error| error.or_at(&item.span))
    }
}
