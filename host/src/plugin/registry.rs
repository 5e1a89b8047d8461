//! The plugins that a workflow can name. Each is loaded on its first use.

use super::{Abilities, Kind, Origin, Plugin, Spec, fetch};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::{Stamp, Time, Workspace, path};
use std::borrow::Cow;
use std::io::{BufReader, Cursor};
use std::sync::{Arc, Mutex, OnceLock};

impl Spec {
    /// Reads or downloads the plugin's bytes, and checks them against its pin.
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
    /// What a built-in or a download declares. Their bytes never change.
    fixed: OnceLock<Result<Abilities>>,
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
        let slot = |spec| Slot { spec, loaded: OnceLock::new(), fixed: OnceLock::new(), declared: Mutex::default() };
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

    /// What a plugin declares. Nothing is compiled for this, so a task of the thread pool may call it.
    ///
    /// A plugin that cannot be read declares nothing: a job may yet build it, and its first use reports the error.
    pub fn abilities(&self, name: &str) -> Result<Abilities> {
        let slot = self.slots.iter().find(|slot| slot.spec.name == name);
        let slot = slot.ok_or_else(|| Error::unknown("plugin", name, self.specs().map(|spec| &spec.name)))?;
        let (spec, workspace) = (&slot.spec, &self.invocation.workspace);
        let read_fixed = || {
            let kept = spec.pin.and_then(|pin| fetch::kept(&self.invocation.variables, pin));
            let declared = kept.and_then(|file| slot.declared_in(workspace, path::bytes(&file))?.ok());
            declared.map_or_else(|| Abilities::read(Cursor::new(spec.bytes(&self.invocation)?), None), Ok)
        };
        match (slot.loaded.get(), &spec.origin) {
            (Some(Ok(plugin)), _) => Ok(plugin.abilities),
            (_, Origin::Path(file)) => slot.declared_in(workspace, file).unwrap_or(Ok(Abilities::default())),
            _ => Ok(slot.fixed.get_or_init(read_fixed).as_ref().copied().unwrap_or_default()),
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
        let Slot { spec, loaded, fixed, .. } = self.slot(name, expected)?;
        // A download that has failed is not tried again, since jobs may have been keyed without its abilities.
        let failure = || fixed.get()?.clone().err().map(|error| Err(spec.blame(error)));
        loaded.get_or_init(|| failure().unwrap_or_else(|| spec.load(&self.invocation))).as_ref().map_err(Error::clone)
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
