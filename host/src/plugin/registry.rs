//! The plugins that a workflow can name. Each is loaded on its first use.

use super::builtin::BUILTINS;
use super::{Grants, Plugin, fetch};
use crate::error::{Error, ErrorKind, Result, Span};
use crate::key::Digest;
use crate::workspace::Workspace;
use bstr::BString;
use std::borrow::Cow;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Executor,
    Validator,
    Checkout,
    Scheduler,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Executor, Self::Validator, Self::Checkout, Self::Scheduler];

    /// Also the name of its interface.
    pub fn name(self) -> &'static str {
        match self {
            Self::Executor => "executor",
            Self::Validator => "validator",
            Self::Checkout => "checkout",
            Self::Scheduler => "scheduler",
        }
    }

    fn noun(self) -> &'static str {
        if self == Self::Checkout { "checkout mode" } else { self.name() }
    }
}

#[derive(Clone, PartialEq)]
pub enum Origin {
    Builtin(Kind, &'static [u8]),
    /// From the workspace's root.
    Path(BString),
    Url(String),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Limits {
    pub memory: u64,
    /// For each call.
    pub time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory: 256 << 20, time: Duration::from_secs(30) }
    }
}

/// A plugin as a workflow declares it.
#[derive(Clone)]
pub struct Spec {
    pub name: String,
    pub origin: Origin,
    pub pin: Option<Digest>,
    pub grants: Grants,
    pub limits: Limits,
    pub span: Option<Span>,
}

impl Spec {
    pub fn new(name: &str, origin: Origin) -> Self {
        Self { name: name.into(), origin, pin: None, grants: Grants::default(), limits: Limits::default(), span: None }
    }

    pub fn builtins() -> impl Iterator<Item = Self> {
        BUILTINS.iter().map(|&(name, kind, bytes)| {
            let spec = Self::new(name, Origin::Builtin(kind, bytes));
            match kind {
                // These run the user's own commands, and may have an image to pull first.
                Kind::Executor | Kind::Scheduler => Self {
                    grants: Grants::everything(),
                    limits: Limits { memory: 2 << 30, time: Duration::from_secs(3600) },
                    ..spec
                },
                Kind::Validator | Kind::Checkout => spec,
            }
        })
    }

    pub fn is_builtin(&self) -> bool {
        matches!(self.origin, Origin::Builtin(..))
    }

    /// Names the plugin in an error, and points at its table.
    pub(super) fn blame(&self, error: Error) -> Error {
        let error = error.within(format!("plugin `{}`", self.name)).or_kind(ErrorKind::Plugin);
        match &self.span {
            Some(span) => error.or_at(span),
            None => error,
        }
    }

    /// Its bytes, checked against its pin.
    fn bytes(&self) -> Result<Cow<'static, [u8]>> {
        let (bytes, place) = match &self.origin {
            Origin::Builtin(_, bytes) => return Ok(Cow::Borrowed(bytes)),
            Origin::Url(url) => (fetch::fetch(url, self.pin)?, url.clone()),
            Origin::Path(file) => {
                let bytes = crate::workspace::read_whole(file, crate::limits::PLUGIN);
                (bytes.map_err(|error| error.or_hint("build it, or correct `path`"))?, file.to_string())
            }
        };
        match (self.pin, Digest::of(&bytes)) {
            (Some(pin), found) if pin != found => Err(Error::new(format!("`{place}` does not match its `blake3` pin"))
                .note(format!("pinned: {pin}\n found: {found}"))
                .hint("if you trust the new file, put its digest in `blake3`")),
            _ => Ok(bytes.into()),
        }
    }

    pub fn load(&self, workspace: &Arc<Workspace>) -> Result<Plugin> {
        let from = |error: Error| match &self.origin {
            Origin::Builtin(..) => error,
            Origin::Path(file) => error.note(format!("it was read from `{file}`")),
            Origin::Url(url) => error.note(format!("it was read from `{url}`")),
        };
        self.bytes()
            .and_then(|bytes| Plugin::load(self.clone(), &bytes, workspace.clone()).map_err(from))
            .map_err(|error| self.blame(error))
    }
}

pub struct Plugins {
    workspace: Arc<Workspace>,
    entries: Vec<(Spec, OnceLock<Result<Plugin>>)>,
}

impl Plugins {
    pub fn new(workspace: Arc<Workspace>, declared: &[Spec]) -> Self {
        let specs = Spec::builtins().chain(declared.iter().cloned());
        Self { workspace, entries: specs.map(|spec| (spec, OnceLock::new())).collect() }
    }

    pub fn specs(&self) -> impl Iterator<Item = &Spec> {
        self.entries.iter().map(|(spec, _)| spec)
    }

    fn entry(&self, name: &str, kind: Kind) -> Result<&(Spec, OnceLock<Result<Plugin>>)> {
        let may_fit = |spec: &Spec| !matches!(spec.origin, Origin::Builtin(other, _) if other != kind);
        self.entries.iter().find(|(spec, _)| spec.name == name && may_fit(spec)).ok_or_else(|| {
            Error::unknown(kind.noun(), name, self.specs().filter(|spec| may_fit(spec)).map(|spec| &spec.name))
        })
    }

    /// Finds a plugin without loading it.
    pub fn spec(&self, name: &str, kind: Kind) -> Result<&Spec> {
        self.entry(name, kind).map(|(spec, _)| spec)
    }

    /// Loads a plugin of whatever kind it states. Compiling uses the thread pool, so no task of that may call this.
    pub fn any(&self, name: &str, expected: Kind) -> Result<&Plugin> {
        let (spec, loaded) = self.entry(name, expected)?;
        loaded.get_or_init(|| spec.load(&self.workspace)).as_ref().map_err(Error::clone)
    }

    pub fn get(&self, name: &str, kind: Kind) -> Result<&Plugin> {
        let plugin = self.any(name, kind)?;
        if plugin.kind != kind {
            let error = Error::new(format!(
                "its kind is `{}`, and here one of kind `{}` is needed",
                plugin.kind.name(),
                kind.name()
            ));
            return Err(plugin.spec.blame(error.hint("`ox plugin list` shows the kind of each plugin")));
        }
        Ok(plugin)
    }
}
