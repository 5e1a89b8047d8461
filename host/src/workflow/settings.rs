//! The tables that are not rules: caches, data, profiles, plugins, and the user's own file.

use super::document::{self, Fields, Item, Problems, Toml};
use super::overrides::Override;
use super::pattern::Site;
use super::units;
use crate::error::{Error, Result, Span};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::plugin::{Grants, Limits, Origin, Spec};
use crate::remote::{self, Address, PublicKey, Trust, check_scope};
use crate::workspace::path;
use bstr::BString;

#[derive(Clone, Default)]
pub struct CacheSettings {
    pub is_off: bool,
    /// From the workspace's root.
    pub dir: Option<BString>,
    pub max_size: Option<u64>,
    pub checkout: Option<Vec<String>>,
    pub salt: Option<String>,
    pub sharing: remote::Settings,
}

impl CacheSettings {
    /// Applies `true`, `false` or a table. What a table does not set stays.
    pub(super) fn apply(&mut self, item: &Item, site: Site, problems: &Problems) -> Result<()> {
        if let Toml::Boolean(flag) = item.toml {
            self.is_off = !flag;
            return Ok(());
        }
        let fields = Fields::of(item, problems)?;
        let modes = |item: &Item| {
            Ok(item.strings()?.iter().flat_map(|modes| modes.split(',')).map(|mode| mode.trim().into()).collect())
        };
        *self = Self {
            is_off: false,
            dir: fields.get("dir", |item| site.literal(item.str()?)).or(self.dir.take()),
            max_size: fields.get("max_size", |item| units::size(&item.scalar()?)).or(self.max_size),
            checkout: fields.get("checkout", modes).or(self.checkout.take()),
            salt: fields.get("salt", |item| super::read_values::salt(item, site)).or(self.salt.take()),
            sharing: sharing(&fields, self.sharing.clone(), site),
        };
        Ok(())
    }
}

/// The top workflow's `[data]`.
#[derive(Default)]
pub struct DataTable {
    pub remote: Option<Address>,
    pub may_evict: Option<bool>,
    pub stamps_above: Option<u64>,
}

impl DataTable {
    pub(super) fn read(item: &Item, site: Site, problems: &Problems) -> Result<Self> {
        let fields = Fields::of(item, problems)?;
        Ok(Self {
            remote: fields.get("remote", |item| address(item, site, problems, "OX_DATA_REMOTE")).flatten(),
            may_evict: fields.get("remote_may_evict", Item::boolean),
            stamps_above: fields.get("keep_stamps_above", |item| units::size(&item.scalar()?)),
        })
    }
}

/// `variable` is the one that may hold an address with a password.
fn address(item: &Item, site: Site, problems: &Problems, variable: &str) -> Result<Option<Address>> {
    let text = site.configure(item.str()?)?;
    if Address::has_password(&text) {
        // The line is not shown, since it would end up in logs.
        let error = Error::new(format!("{}: the address of the remote holds a password", item.span));
        problems.error(
            error.hint(format!("give it in the service's own variable, or give the whole address in {variable}")),
        );
        return Ok(None);
    }
    Address::parse(&text, |folder| site.literal(folder)).map(Some)
}

/// The keys of a cache's table that are about its remote, over what `old` has.
fn sharing(fields: &Fields, old: remote::Settings, site: Site) -> remote::Settings {
    let address = fields.get("remote", |item| match item.toml {
        Toml::Boolean(false) => Ok(None),
        _ => address(item, site, fields.problems, "OX_CACHE_REMOTE"),
    });
    let scope = |item: &Item| check_scope(item.str()?).map_err(|error| error.at(&item.span));
    let mut keys = old.trust.keys;
    keys.extend(fields.map("trusted_keys", |item| item.each(|key| PublicKey::parse(key.str()?))));
    let mode = fields.get("remote_mode", |item| item.word("mode", &[("read-write", false), ("read", true)]));
    remote::Settings {
        is_refused: address.as_ref().map_or(old.is_refused, Option::is_none),
        address: address.unwrap_or(old.address),
        is_read_only: mode.unwrap_or(old.is_read_only),
        trust: Trust {
            scope: fields.get("trust_scope", scope).unwrap_or(old.trust.scope),
            also_read: fields.get("trusted_scopes", |item| item.each(scope)).unwrap_or(old.trust.also_read),
            keys,
        },
    }
}

/// Defaults for `ox run`.
#[derive(Default)]
pub struct Profile {
    pub jobs: Option<u32>,
    pub verbose: u8,
    pub no_cache: bool,
    pub keep_going: bool,
    pub cache_validation: Option<String>,
    pub executor: Option<String>,
    /// `partition`, `account` and `qos`.
    pub scheduler_settings: Vec<(String, String)>,
    pub(super) set: Vec<Override>,
}

impl Profile {
    pub(super) fn read(item: &Item, problems: &Problems) -> Result<Self> {
        let fields = Fields::of(item, problems)?;
        if fields.get("open_dashboard", Item::boolean) == Some(true) {
            let warning = Error::new("`open_dashboard` has no effect").at(fields.place("open_dashboard"));
            problems.warn(warning.hint("remove it; `ox report` writes a page about a run"));
        }
        let setting = |key: &'static str| Some((key.to_owned(), fields.get(key, Item::string)?));
        Ok(Self {
            jobs: fields.get("jobs", Item::count),
            verbose: fields
                .get("verbose", |item| item.boolean().map(u32::from).or_else(|_| item.count()))
                .map_or(0, |level| level.min(2) as u8),
            no_cache: fields.get("no_cache", Item::boolean).unwrap_or(false),
            keep_going: fields.get("keep_going", Item::boolean).unwrap_or(false),
            cache_validation: fields.get("cache_validation", Item::string),
            executor: fields.get("executor", Item::string),
            scheduler_settings: ["partition", "account", "qos"].into_iter().filter_map(setting).collect(),
            set: fields.get("set", Override::all_of).unwrap_or_default(),
        })
    }
}

pub(super) fn read_plugin(name: &str, span: &Span, item: &Item, site: Site, problems: &Problems) -> Result<Spec> {
    let fields = Fields::of(item, problems)?;
    let pin = fields.get("blake3", |item| {
        Digest::from_hex(item.str()?)
            .ok_or_else(|| item.error("expected 64 hexadecimal digits").hint("`b3sum FILE` prints them"))
    });
    let grants = fields.get("allow", |item| {
        let allow = Fields::of(item, problems)?;
        let read = allow.get("read", |item| item.each(|item| site.literal(item.str()?))).unwrap_or_default();
        let [run, env] = ["run", "env"].map(|key| allow.get(key, Item::strings).unwrap_or_default());
        Ok(Grants { run, read, env })
    });
    let limits = fields.get("limits", |item| {
        let (limits, usual) = (Fields::of(item, problems)?, Limits::default());
        Ok(Limits {
            memory: limits.get("memory", |item| units::size(&item.scalar()?)).unwrap_or(usual.memory),
            time: limits.get("time", |item| units::duration(&item.scalar()?, "s")).unwrap_or(usual.time),
        })
    });
    let bad = |what: &str, hint: &str| Err(Error::new(format!("plugin `{name}` {what}")).at(span).hint(hint));
    let origin = match (fields.item("path"), fields.item("url")) {
        _ if name == "local" || Spec::builtins().any(|builtin| builtin.name == name) => {
            return bad("has the name of a built-in", "choose another name");
        }
        (Some(file), None) => Origin::Path(site.literal(file.str()?)?),
        (None, Some(_)) if fields.item("blake3").is_none() => {
            return bad("has a `url` but no `blake3` pin", "`ox plugin add URL` writes both");
        }
        (None, Some(url)) => Origin::Url(url.string()?),
        _ => return bad("needs either `path` or `url`", "`ox plugin add PATH` writes the whole table"),
    };
    Ok(Spec {
        pin,
        grants: grants.unwrap_or_default(),
        limits: limits.unwrap_or_default(),
        span: Some(span.clone()),
        ..Spec::new(name, origin)
    })
}

/// `cache_validation` from the user's own file, if there is one.
pub fn user_validation(invocation: &Invocation) -> Result<Option<String>> {
    let variable = |name| invocation.variables.path(name).map(std::path::PathBuf::from);
    let folder = variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")));
    let is_file = |file: &std::path::PathBuf| invocation.workspace.os_path(path::bytes(file)).is_file();
    let Some(file) = folder.map(|folder| folder.join("oxymake/config.toml")).filter(is_file) else {
        return Ok(None);
    };
    let (item, problems) =
        (document::parse(document::read(&invocation.workspace, path::bytes(&file))?)?, Problems::default());
    let fields = Fields::of(&item, &problems)?;
    fields.item("open_dashboard");
    let name = fields.get("cache_validation", Item::string);
    drop(fields);
    let hint = "it is ignored: this file takes only `cache_validation`";
    problems.finish()?.into_iter().for_each(|warning| invocation.warn(&warning.hint(hint)));
    Ok(name)
}
