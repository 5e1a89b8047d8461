//! Which remote each module uses, and whose results it believes.

use super::Location;
use crate::error::{Error, Result};
use crate::remote::{Address, Remote, Settings, Trust, check_scope};
use crate::workflow::Workflow;
use std::sync::Arc;

pub struct Sharing {
    /// By module.
    modules: Vec<(Trust, Option<Arc<Remote>>)>,
    /// Each once.
    pub remotes: Vec<Arc<Remote>>,
}

impl Sharing {
    /// The flags win over the variables, and those over the workflow.
    pub fn new(workflow: &Workflow, location: &Location, [remote, mode, scope]: [Option<&str>; 3]) -> Result<Self> {
        let chosen = |flag: Option<&str>, name| {
            flag.map(str::to_owned)
                .or_else(|| location.invocation.variables.text(name).map(Into::into))
                .filter(|text| !text.is_empty())
        };
        let resolve = |folder: &str| Ok(location.resolve(location.invocation.variables.expand_home(folder).as_ref()));
        let address = chosen(remote, "OX_CACHE_REMOTE").map(|text| Address::parse(&text, resolve)).transpose()?;
        let scope = chosen(scope, "OX_TRUST_SCOPE").map(|name| check_scope(&name)).transpose()?;
        let is_read_only = match chosen(mode, "OX_REMOTE_MODE").as_deref() {
            None => None,
            Some(mode @ ("read" | "read-write")) => Some(mode == "read"),
            Some(other) => return Err(Error::unknown("remote mode", other, ["read", "read-write"])),
        };
        // An empty flag switches a remote off.
        let is_off = remote == Some("");

        let (mut modules, mut known) = (Vec::new(), Vec::<(Settings, Arc<Remote>)>::new());
        for module in &workflow.modules {
            let mut settings = module.cache.sharing.clone();
            settings.address = address
                .clone()
                .or(settings.address)
                .filter(|_| !is_off && !settings.is_refused && !module.cache.is_off);
            settings.is_read_only = is_read_only.unwrap_or(settings.is_read_only);
            settings.trust.scope = scope.clone().unwrap_or(settings.trust.scope);
            if let Some(address) =
                settings.address.clone().filter(|_| known.iter().all(|(other, _)| *other != settings))
            {
                known.push((settings.clone(), Arc::new(Remote::new(location.invocation.clone(), address, &settings)?)));
            }
            let remote = known.iter().find(|(other, _)| *other == settings).map(|(_, remote)| remote.clone());
            modules.push((settings.trust, remote));
        }
        Ok(Self { modules, remotes: known.into_iter().map(|(_, remote)| remote).collect() })
    }

    pub fn trust(&self, module: usize) -> &Trust {
        &self.modules[module].0
    }

    pub fn remote(&self, module: usize) -> Option<&Arc<Remote>> {
        self.modules[module].1.as_ref()
    }

    /// Zero if there is no remote. `-j` does not count these.
    pub fn lookups_at_once(&self) -> usize {
        self.remotes.iter().map(|remote| remote.lookups_at_once()).max().unwrap_or(0)
    }

    /// For commands that are about remotes: those that this run may change, if it `is_changing`. None is an error.
    pub fn some_remotes(&self, is_changing: bool) -> Result<Vec<&Arc<Remote>>> {
        let none = || Error::new("there is no remote").hint("set `remote` in `[cache]`, or pass `--cache-remote`");
        let first = self.remotes.first().ok_or_else(none)?;
        let fit: Vec<_> =
            self.remotes.iter().filter(|remote| !is_changing || remote.check_writable().is_ok()).collect();
        if fit.is_empty() {
            first.check_writable()?;
        }
        Ok(fit)
    }

    /// Waits for the uploads.
    pub fn finish(&self) {
        self.remotes.iter().for_each(|remote| remote.finish());
    }
}
