//! A loaded plugin and its instances. An instance that has trapped, or has done a hermetic job, is not used again.

use super::guest::{Guest, LARGEST_ANSWER, Looked, Scope, fault, too_large};
use super::wit::{self, Manifest};
use super::{Abilities, Kind, Spec, load};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::sync::lock;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};
use wasmtime::component::{HasSelf, Instance, InstancePre, Linker, Resource};
use wasmtime::{Config, Engine, Store, UpdateDeadline};
use wasmtime_wasi::p2::bindings::clocks::monotonic_clock;

const TICK: Duration = Duration::from_millis(50);

static LINKER: LazyLock<Result<Linker<Guest>>> = LazyLock::new(|| {
    let link = || -> wasmtime::Result<_> {
        let mut config = Config::new();
        config.epoch_interruption(true).native_unwind_info(false).memory_init_cow(false);
        // Memories come from the heap, and their bounds are checked in code. Mapping and unmapping one for each
        // hermetic job would cost a good part of that job.
        config
            .signals_based_traps(false)
            .memory_reservation(0)
            .memory_guard_size(0)
            .memory_reservation_for_growth(1 << 18);
        let engine = Engine::new(&config)?;
        let mut linker = Linker::new(&engine);
        wasmtime_wasi::p2::add_to_linker_sync(&mut linker)?;
        monotonic_clock::add_to_linker::<_, HasSelf<_>>(linker.allow_shadowing(true), |guest| guest)?;
        wit::AnyPlugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |guest| guest)?;
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(TICK);
                engine.increment_epoch();
            }
        });
        Ok(linker)
    };
    link().map_err(|error| Error::new(format!("cannot set up the sandbox: {error:#}")))
});

pub struct Plugin {
    pub spec: Arc<Spec>,
    pub kind: Kind,
    pub abilities: Abilities,
    pub interface: String,
    pub digest: Digest,
    invocation: Arc<Invocation>,
    linked: InstancePre<Guest>,
    idle: Mutex<Vec<(Store<Guest>, Exports)>>,
}

pub(super) enum Exports {
    Executor(wit::executor::Guest),
    Validator(wit::validator::Guest),
    Checkout(wit::checkout::Guest),
    Scheduler(wit::scheduler::Guest),
}

/// The result of a call, with what the plugin looked at and printed.
pub(super) struct Reply<T> {
    pub value: Result<T>,
    pub looked: Looked,
    /// The plugin's stdout and its stderr.
    pub printed: [Vec<u8>; 2],
}

impl Plugin {
    pub(super) fn load(spec: Spec, bytes: &[u8], invocation: Arc<Invocation>) -> Result<Self> {
        let linker = LINKER.as_ref().map_err(Error::clone)?;
        let digest = Digest::of(bytes);
        let component = load::compile(&invocation, linker.engine(), &spec.name, bytes, &digest)?;
        let (kind, interface) = load::kind_of(&component)?;
        let abilities = Abilities::read(std::io::Cursor::new(bytes), Some(kind))?;
        let linked = linker.instantiate_pre(&component).map_err(|error| {
            Error::new(format!("it imports something that ox does not offer: {error:#}"))
                .hint("a plugin may import only ox:plugin and the command-line parts of WASI 0.2")
        })?;
        Ok(Self {
            spec: Arc::new(spec),
            kind,
            abilities,
            interface,
            digest,
            invocation,
            linked,
            idle: Mutex::default(),
        })
    }

    pub fn manifest(&self) -> Result<Manifest> {
        let describe = |store: &mut Store<Guest>, exports: &Exports| {
            let (_, manifest) = lend(store, Manifest::default(), |store, manifest| match exports {
                Exports::Executor(plugin) => plugin.call_describe(store, manifest),
                Exports::Validator(plugin) => plugin.call_describe(store, manifest),
                Exports::Checkout(plugin) => plugin.call_describe(store, manifest),
                Exports::Scheduler(plugin) => plugin.call_describe(store, manifest),
            })?;
            Ok(Ok(manifest))
        };
        self.call(Scope::default(), describe).value
    }

    fn new_store(&self, is_hermetic: bool) -> Store<Guest> {
        let mut store =
            Store::new(self.linked.engine(), Guest::new(self.spec.clone(), self.invocation.clone(), is_hermetic));
        store.limiter(|guest| guest);
        store.set_hostcall_fuel(LARGEST_ANSWER);
        store.epoch_deadline_callback(|store| {
            store.data().check_time(Duration::ZERO).map(|()| UpdateDeadline::Continue(1))
        });
        store
    }

    fn instantiate(&self, store: &mut Store<Guest>) -> wasmtime::Result<Exports> {
        let (linked, instance): (_, Instance) = (&self.linked, self.linked.instantiate(&mut *store)?);
        Ok(match self.kind {
            Kind::Executor => Exports::Executor(wit::executor::GuestIndices::new(linked)?.load(store, &instance)?),
            Kind::Validator => Exports::Validator(wit::validator::GuestIndices::new(linked)?.load(store, &instance)?),
            Kind::Checkout => Exports::Checkout(wit::checkout::GuestIndices::new(linked)?.load(store, &instance)?),
            Kind::Scheduler => Exports::Scheduler(wit::scheduler::GuestIndices::new(linked)?.load(store, &instance)?),
        })
    }

    /// Calls into an instance. The outer error of `act` means that the plugin trapped or overstepped, and the
    /// inner error is one that the plugin reported.
    pub(super) fn call<T>(
        &self,
        scope: Scope,
        act: impl FnOnce(&mut Store<Guest>, &Exports) -> wasmtime::Result<Result<T, wit::types::Error>>,
    ) -> Reply<T> {
        let is_hermetic = scope.is_hermetic;
        let idle = if is_hermetic { None } else { lock(&self.idle).pop() };
        let (mut store, exports) = idle.map_or_else(|| (self.new_store(is_hermetic), None), |(a, b)| (a, Some(b)));
        let own_deadline = Instant::now() + self.spec.limits.time;
        store.data_mut().deadline = scope.deadline.map_or(own_deadline, |deadline| deadline.min(own_deadline));
        store.data_mut().scope = scope;
        store.set_epoch_deadline(1);

        let exports = exports.map_or_else(|| self.instantiate(&mut store), Ok);
        let answer = exports.and_then(|exports| Ok((act(&mut store, &exports)?, exports)));
        let guest = store.data_mut();
        guest.scope = Scope::default();
        let (looked, printed) = (std::mem::take(&mut guest.looked), guest.printed());
        let is_clean = !is_hermetic && guest.has_spent_little() && printed.iter().all(Vec::is_empty);
        let value = match answer {
            Ok((answer, exports)) => {
                lock(&self.idle).extend(is_clean.then_some((store, exports)));
                answer.map_err(|reported| match (Error::new(clip(&reported.message)), reported.hint) {
                    (error, Some(hint)) => error.hint(clip(&hint)),
                    (error, None) => error,
                })
            }
            Err(trap) => Err(explain(&trap, &printed[1])),
        };
        Reply { value: value.map_err(|error| self.spec.blame(error)), looked, printed }
    }
}

/// Shortens a text that a plugin wrote, for use in a message.
fn clip(text: &str) -> &str {
    text[..text.floor_char_boundary(4000)].trim()
}

fn explain(trap: &wasmtime::Error, stderr: &[u8]) -> Error {
    if let Some(error) = trap.downcast_ref::<Error>() {
        return error.clone();
    }
    let cause = trap.root_cause().to_string();
    if cause.contains("fuel") || cause.contains("beyond capacity") {
        return too_large();
    }
    let error = fault(format!("it crashed: {}", clip(&cause)));
    match clip(&String::from_utf8_lossy(stderr)) {
        "" => error,
        said => error.note(said),
    }
}

/// Lends `value` to the plugin for the length of `act`, and takes it back.
pub(super) fn lend<T: Send + 'static, R>(
    store: &mut Store<Guest>,
    value: T,
    act: impl FnOnce(&mut Store<Guest>, Resource<T>) -> wasmtime::Result<R>,
) -> wasmtime::Result<(R, T)> {
    let owned = store.data_mut().table.push(value)?;
    let result = act(store, Resource::new_borrow(owned.rep()))?;
    Ok((result, store.data_mut().table.delete(owned)?))
}

/// The error for a call that reached a plugin of another kind, which `Plugins::get` rules out.
pub(super) fn wrong_kind() -> wasmtime::Error {
    Error::new("it is of another kind").into()
}
