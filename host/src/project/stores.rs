//! Which cache and which remote each module uses, and whose results it believes.

use super::location::Location;
use crate::engine::StoreSettings;
use crate::error::{Error, Result};
use crate::remote::{Address, check_scope};
use crate::workflow::{Module, Workflow};

/// One store for each module. The flags win over the variables, and those over the workflow.
pub fn stores(
    workflow: &Workflow,
    location: &Location,
    [remote, mode, scope]: [Option<&str>; 3],
) -> Result<Vec<StoreSettings>> {
    let variables = &location.invocation.variables;
    let chosen =
        |flag: Option<&'_ str>, name| flag.or(variables.text(name)).filter(|text| !text.is_empty()).map(str::to_owned);
    let resolve = |folder: &str| Ok(location.resolve(variables.expand_home(folder).as_ref()));
    let address = chosen(remote, "OX_CACHE_REMOTE").map(|text| Address::parse(&text, resolve)).transpose()?;
    let scope = chosen(scope, "OX_TRUST_SCOPE").map(|name| check_scope(&name)).transpose()?;
    let is_read_only = match chosen(mode, "OX_REMOTE_MODE").as_deref() {
        None => None,
        Some(mode @ ("read" | "read-write")) => Some(mode == "read"),
        Some(other) => return Err(Error::unknown("remote mode", other, ["read", "read-write"])),
    };
    let dir = variables.path("OX_CACHE_DIR").map(|dir| location.resolve(dir));
    let store = |Module { base, cache, .. }: &Module| {
        let mut sharing = cache.sharing.clone();
        // An empty flag switches a remote off.
        let is_off = remote == Some("") || sharing.is_refused || cache.is_off;
        sharing.address = address.clone().or(sharing.address).filter(|_| !is_off);
        sharing.is_read_only = is_read_only.unwrap_or(sharing.is_read_only);
        sharing.trust.scope = scope.clone().unwrap_or(sharing.trust.scope);
        let dir = dir.as_ref().unwrap_or(&cache.dir).clone();
        StoreSettings { base: base.clone(), dir, max_size: cache.max_size, checkout: cache.checkout.clone(), sharing }
    };
    Ok(workflow.modules.iter().map(store).collect())
}
