//! The plugins that a workflow can name. Each is loaded on its first use.

use super::builtin::BUILTINS;
use super::{Abilities, Grants, Plugin, fetch};
use crate::error::{Error, ErrorKind, Result, Span};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::{Stamp, Time, Workspace, path};
use bstr::BString;
use std::borrow::Cow;
use std::io::{BufReader, Cursor};
use std::sync::{Arc, Mutex, OnceLock};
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

    pub(super) fn noun(self) -> &'static str {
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

    /// Its kind, if that is known without loading it.
    pub fn known_kind(&self) -> Option<Kind> {
        if let Origin::Builtin(kind, _) = self.origin { Some(kind) } else { None }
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
    fn bytes(&self, invocation: &Invocation) -> Result<Cow<'static, [u8]>> {
        let (bytes, place) = match &self.origin {
            Origin::Builtin(_, bytes) => return Ok(Cow::Borrowed(bytes)),
            Origin::Url(url) => (fetch::fetch(&invocation.variables, url, self.pin)?, url.clone()),
            Origin::Path(file) => {
                let bytes = invocation.workspace.read_whole(file, crate::limits::PLUGIN);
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

    pub fn load(&self, invocation: &Arc<Invocation>) -> Result<Plugin> {
        let from = |error: Error| match &self.origin {
            Origin::Builtin(..) => error,
            Origin::Path(file) => error.note(format!("it was read from `{file}`")),
            Origin::Url(url) => error.note(format!("it was read from `{url}`")),
        };
        self.bytes(invocation)
            .and_then(|bytes| Plugin::load(self.clone(), &bytes, invocation.clone()).map_err(from))
            .map_err(|error| self.blame(error))
    }
}

struct Slot {
    spec: Spec,
    loaded: OnceLock<Result<Plugin>>,
    embedded: OnceLock<Result<Abilities>>,
    /// What its file declared when it had this stamp. A job may yet build that file anew.
    declared: Mutex<Option<(Stamp, Abilities)>>,
}

impl Slot {
    /// What `file` declares; none if it cannot be opened.
    fn declared_in(&self, workspace: &Workspace, file: &[u8]) -> Option<Result<Abilities>> {
        let stat = workspace.stat(file).ok().filter(|stat| stat.kind == crate::workspace::Kind::File)?;
        let mut declared = lock(&self.declared);
        if let Some((_, abilities)) = declared.filter(|(stamp, _)| *stamp == stat.stamp) {
            return Some(Ok(abilities));
        }
        let is_settled = Time::before_reading(&stat.stamp).is_past(&stat.stamp);
        let opened = workspace.open_with(file, rustix::fs::OFlags::NONBLOCK).ok()?;
        let abilities = Abilities::read(BufReader::new(opened), None).map_err(|error| self.spec.blame(error));
        Some(abilities.inspect(|abilities| *declared = is_settled.then_some((stat.stamp, *abilities))))
    }
}

pub struct Plugins {
    invocation: Arc<Invocation>,
    slots: Vec<Slot>,
}

impl Plugins {
    pub fn new(invocation: Arc<Invocation>, declared: &[Spec]) -> Self {
        let specs = Spec::builtins().chain(declared.iter().cloned());
        let slot = |spec| Slot { spec, loaded: OnceLock::new(), embedded: OnceLock::new(), declared: Mutex::default() };
        Self { invocation, slots: specs.map(slot).collect() }
    }

    pub fn specs(&self) -> impl Iterator<Item = &Spec> {
        self.slots.iter().map(|slot| &slot.spec)
    }

    fn slot(&self, name: &str, kind: Kind) -> Result<&Slot> {
        let may_fit = |spec: &Spec| spec.known_kind().is_none_or(|known| known == kind);
        self.slots.iter().find(|Slot { spec, .. }| spec.name == name && may_fit(spec)).ok_or_else(|| {
            Error::unknown(kind.noun(), name, self.specs().filter(|spec| may_fit(spec)).map(|spec| &spec.name))
        })
    }

    /// Finds a plugin without loading it.
    pub fn spec(&self, name: &str, kind: Kind) -> Result<&Spec> {
        self.slot(name, kind).map(|slot| &slot.spec)
    }

    /// What a plugin declares. It is not compiled for this, unless it has yet to be downloaded.
    ///
    /// A plugin that cannot be read declares nothing: a job may yet build it, and its first use reports the error.
    pub fn abilities(&self, name: &str) -> Result<Abilities> {
        let slot = self.slots.iter().find(|slot| slot.spec.name == name);
        let slot = slot.ok_or_else(|| Error::unknown("plugin", name, self.specs().map(|spec| &spec.name)))?;
        let load = || Ok(self.any(name, Kind::Executor).map(|plugin| plugin.abilities).unwrap_or_default());
        match (&slot.spec.origin, slot.loaded.get()) {
            (_, Some(Ok(plugin))) => Ok(plugin.abilities),
            (Origin::Builtin(_, bytes), _) => {
                slot.embedded.get_or_init(|| Abilities::read(Cursor::new(bytes), None)).clone()
            }
            (Origin::Path(file), _) => {
                slot.declared_in(&self.invocation.workspace, file).unwrap_or(Ok(Abilities::default()))
            }
            (Origin::Url(_), _) => {
                let kept = slot.spec.pin.and_then(|pin| fetch::kept(&self.invocation.variables, pin));
                kept.and_then(|file| slot.declared_in(&self.invocation.workspace, path::bytes(&file)))
                    .unwrap_or_else(load)
            }
        }
    }

    /// Whether a rule's `executor` key names a plugin that runs locally. There, a built-in executor's name is a label.
    pub fn runs_locally(&self, name: &str) -> bool {
        self.specs().any(|spec| spec.name == name && !spec.is_builtin())
            && self.abilities(name).is_ok_and(|plugin| plugin.runs_locally)
    }

    /// Whether this is a scheduler's name. A job may yet build the plugin anew, so what is loaded here is not kept.
    pub fn is_scheduler(&self, name: &str) -> bool {
        let kind = |spec: &Spec| spec.known_kind().or_else(|| Some(spec.load(&self.invocation).ok()?.kind));
        self.spec(name, Kind::Scheduler).ok().and_then(kind) == Some(Kind::Scheduler)
    }

    /// Loads a plugin of whatever kind it states. Compiling uses the thread pool, so no task of that may call this.
    pub fn any(&self, name: &str, expected: Kind) -> Result<&Plugin> {
        let Slot { spec, loaded, .. } = self.slot(name, expected)?;
        loaded.get_or_init(|| spec.load(&self.invocation)).as_ref().map_err(Error::clone)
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
