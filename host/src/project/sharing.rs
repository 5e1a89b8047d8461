//! Which caches and remotes a workflow uses. The flags win over the variables, and those over the workflow.

use super::location::Location;
use crate::engine::StoreSettings;
use crate::error::{Error, Result};
use crate::remote::{Address, DataSettings, check_scope};
use crate::store::DEFAULT_CACHE;
use crate::workflow::{Module, Options, Workflow, units::size as parse_size};

/// What the flags and the variables say.
struct Chosen {
    address: Option<Address>,
    scope: Option<String>,
    is_read_only: Option<bool>,
}

fn address(location: &Location, text: &str) -> Result<Address> {
    Address::parse(text, |folder| Ok(location.resolve(location.invocation.variables.expand_home(folder).as_ref())))
}

impl Chosen {
    fn read(location: &Location, flags: Options) -> Result<Self> {
        let variables = &location.invocation.variables;
        let chosen = |flag: Option<&'_ str>, name| {
            flag.or(variables.text(name)).filter(|text| !text.is_empty()).map(str::to_owned)
        };
        Ok(Self {
            address: chosen(flags.remote, "OX_CACHE_REMOTE").map(|text| address(location, &text)).transpose()?,
            scope: chosen(flags.trust_scope, "OX_TRUST_SCOPE").map(|name| check_scope(&name)).transpose()?,
            is_read_only: match chosen(flags.remote_mode, "OX_REMOTE_MODE").as_deref() {
                None => None,
                Some(mode @ ("read" | "read-write")) => Some(mode == "read"),
                Some(other) => return Err(Error::unknown("remote mode", other, ["read", "read-write"])),
            },
        })
    }
}

/// Which cache and which remote each module uses, and whose results it believes.
pub fn stores(workflow: &Workflow, location: &Location, flags: Options) -> Result<Vec<StoreSettings>> {
    let Chosen { address, scope, is_read_only } = Chosen::read(location, flags)?;
    let dir = location.chosen_cache();
    let max_size = location.invocation.variables.text("OX_CACHE_MAX_SIZE").map(parse_size).transpose();
    let max_size = max_size.map_err(|error| error.within("OX_CACHE_MAX_SIZE"))?;
    let store = |Module { base, cache, .. }: &Module| {
        let mut sharing = cache.sharing.clone();
        // An empty flag switches a remote off.
        let is_off = flags.remote == Some("") || sharing.is_refused || cache.is_off;
        sharing.address = address.clone().or(sharing.address).filter(|_| !is_off);
        sharing.is_read_only = is_read_only.unwrap_or(sharing.is_read_only);
        sharing.trust.scope = scope.clone().unwrap_or(sharing.trust.scope);
        let dir = dir.clone().or(cache.dir.clone()).unwrap_or(DEFAULT_CACHE.into());
        StoreSettings {
            base: base.clone(),
            dir,
            max_size: max_size.or(cache.max_size),
            checkout: cache.checkout.clone(),
            sharing,
        }
    };
    Ok(workflow.modules.iter().map(store).collect())
}

/// `OX_DATA_REMOTE` comes first, then `[data]`, and last the remote of the top workflow's cache.
pub fn data_settings(workflow: &Workflow, location: &Location, flags: Options) -> Result<Option<DataSettings>> {
    let (chosen, variables) = (Chosen::read(location, flags)?, &location.invocation.variables);
    let sharing = workflow.modules.first().map(|root| root.cache.sharing.clone()).unwrap_or_default();
    let own = variables.text("OX_DATA_REMOTE").map(|text| address(location, text)).transpose()?;
    let of_cache = chosen.address.or(sharing.address).filter(|_| flags.remote != Some("") && !sharing.is_refused);
    let (is_read_only, may_evict) = (chosen.is_read_only.unwrap_or(sharing.is_read_only), workflow.data.may_evict);
    let address = own.or(workflow.data.remote.clone()).or(of_cache);
    Ok(address.map(|address| DataSettings { address, is_read_only, may_evict }))
}
