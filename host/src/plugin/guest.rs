//! The host's side of one instance, and its account of memory, time and answers.
//!
//! An instance gets WASI with nothing behind it: no folders, no variables, no sockets. All else goes through the
//! handles that a call lends it.

use super::grants::Reach;
use super::{JobView, Spec};
use crate::error::Error;
use crate::invocation::Invocation;
use crate::process::{Command, End};
use crate::store::Read;
use bstr::BString;
use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use wasmtime::Result;
use wasmtime::component::{Resource, ResourceTable};
use wasmtime_wasi::clocks::WasiClocksView;
use wasmtime_wasi::p2::DynPollable;
use wasmtime_wasi::p2::bindings::clocks::monotonic_clock;
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

/// The most that one call may hand to the host to keep.
pub(super) const LARGEST_ANSWER: usize = 64 << 20;
const LARGEST_PRINT: usize = 4 << 20;

/// How a worker's request ended, with its stdout and its stderr.
pub type Response = crate::error::Result<(End, [Vec<u8>; 2])>;

/// A worker, its request, and where the response is awaited.
pub(super) type Question = (Command, Vec<u8>, mpsc::Sender<Response>);

/// What a plugin looked at during a call, beyond its job.
#[derive(Default)]
pub struct Looked {
    pub files: BTreeSet<Read>,
    pub variables: BTreeSet<BString>,
    pub programs: BTreeSet<BString>,
}

/// What one call is about.
pub(super) struct Scope {
    pub folder: BString,
    pub job: Option<Arc<JobView>>,
    pub is_hermetic: bool,
    /// Whether the engine will look at the job's `reads-file`.
    pub may_list_reads: bool,
    /// The job's deadline, which ends the call if it comes before the plugin's time limit.
    pub deadline: Option<Instant>,
    /// The channel for requests to workers. Only a call of `fingerprint` has one.
    pub questions: Option<mpsc::Sender<Question>>,
}

impl Default for Scope {
    fn default() -> Self {
        Self {
            folder: ".".into(),
            job: None,
            is_hermetic: false,
            may_list_reads: false,
            deadline: None,
            questions: None,
        }
    }
}

pub struct Guest {
    pub(super) table: ResourceTable,
    pub(super) spec: Arc<Spec>,
    pub(super) invocation: Arc<Invocation>,
    pub(super) scope: Scope,
    pub(super) looked: Looked,
    pub(super) deadline: Instant,
    wasi: WasiCtx,
    printed: [MemoryOutputPipe; 2],
    /// The size in bytes of the instance's memories and tables.
    memory: u64,
    /// The number of bytes that the instance has handed to the host.
    spent: usize,
}

impl Guest {
    pub(super) fn new(spec: Arc<Spec>, invocation: Arc<Invocation>, is_hermetic: bool) -> Self {
        let printed = [(); 2].map(|()| MemoryOutputPipe::new(LARGEST_PRINT));
        let mut wasi = WasiCtx::builder();
        wasi.stdout(printed[0].clone()).stderr(printed[1].clone());
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        if is_hermetic {
            let mut seed = vec![0; 1021];
            blake3::Hasher::new().finalize_xof().fill(&mut seed);
            let random = || wasmtime_wasi::Deterministic::new(seed.clone());
            wasi.wall_clock(Stopped).secure_random(random()).insecure_random(random()).insecure_random_seed(0);
        }
        Self {
            table: ResourceTable::new(),
            spec,
            invocation,
            scope: Scope::default(),
            looked: Looked::default(),
            deadline: Instant::now(),
            wasi: wasi.build(),
            printed,
            memory: 0,
            spent: 0,
        }
    }

    /// What the instance has written to stdout and to stderr so far.
    pub(super) fn printed(&self) -> [Vec<u8>; 2] {
        self.printed.each_ref().map(|pipe| pipe.contents().to_vec())
    }

    /// Whether a further call would have nearly all of its allowance.
    pub(super) fn has_spent_little(&self) -> bool {
        self.spent < LARGEST_ANSWER / 16
    }

    pub(super) fn reach(&self) -> Reach<'_> {
        Reach {
            workspace: &self.invocation.workspace,
            grants: (!self.scope.is_hermetic).then_some(&self.spec.grants),
            job: self.scope.job.as_deref(),
        }
    }

    /// Counts something that the host is to keep for the plugin.
    pub(super) fn spend(&mut self, bytes: usize) -> Result<()> {
        self.spent += bytes + 64;
        if self.spent > LARGEST_ANSWER { Err(too_large().into()) } else { Ok(()) }
    }

    /// Changes something that the plugin holds, at the cost of `size` bytes.
    pub(super) fn edit<T: 'static>(
        &mut self,
        this: &Resource<T>,
        size: usize,
        change: impl FnOnce(&mut T),
    ) -> Result<()> {
        self.spend(size)?;
        change(self.table.get_mut(this)?);
        Ok(())
    }

    /// Fails unless the call may go on for `more`.
    pub(super) fn check_time(&self, more: Duration) -> Result<()> {
        // A scheduler is still needed after an interrupt, to cancel its jobs.
        if self.invocation.cancel.is_cancelled() && self.scope.job.is_some() {
            return Err(Error::new("it was interrupted").into());
        }
        if Instant::now().checked_add(more).is_none_or(|end| end > self.deadline) {
            let error = Error::new(format!("it ran out of time: the limit is {:?}", self.spec.limits.time));
            return Err(error.hint("if it needs more, raise `limits.time` in its table").into());
        }
        Ok(())
    }

    fn grow(&mut self, bytes: usize) -> Result<bool> {
        self.memory = self.memory.saturating_add(bytes as u64);
        if self.memory > self.spec.limits.memory {
            let error = Error::new(format!("it ran out of memory: the limit is {} MiB", self.spec.limits.memory >> 20));
            return Err(error.hint("if it needs more, raise `limits.memory` in its table").into());
        }
        Ok(true)
    }
}

/// Writes a resource's `drop` and its simple methods. A line `name -> Type = value;` reads the resource. A line
/// `name(arguments) => change;` changes it, and charges the arguments' lengths to the plugin's allowance.
macro_rules! resource_methods {
    ($it:ident: $type:ty, $($name:ident $(-> $to:ty = $get:expr;)? $(($($arg:ident: $of:ty),*) => $set:expr;)?)*) => {
        $(#[allow(unused_parens)]
        fn $name(&mut self, this: Resource<$type> $($(, $arg: $of)*)?) -> Result<($($to)?)> {
            $(Ok(self.table.get(&this).map(|$it| $get)?))?
            $(self.edit(&this, 0 $(+ $arg.len())*, |$it| $set))?
        })*
        fn drop(&mut self, this: Resource<$type>) -> Result<()> {
            Ok(self.table.delete(this).map(drop)?)
        }
    };
}
pub(super) use resource_methods;

impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl wasmtime::ResourceLimiter for Guest {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        self.grow(desired.saturating_sub(current))
    }

    fn table_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        self.grow(desired.saturating_sub(current).saturating_mul(size_of::<usize>()))
    }
}

/// A sleeping plugin runs no code that an epoch could interrupt, so a sleep past its deadline is refused up front.
impl monotonic_clock::Host for Guest {
    fn now(&mut self) -> Result<u64> {
        if self.scope.is_hermetic { Ok(0) } else { self.clocks().now() }
    }

    fn resolution(&mut self) -> Result<u64> {
        Ok(1)
    }

    fn subscribe_instant(&mut self, when: u64) -> Result<Resource<DynPollable>> {
        let wait = when.saturating_sub(self.now()?);
        self.subscribe_duration(wait)
    }

    fn subscribe_duration(&mut self, nanoseconds: u64) -> Result<Resource<DynPollable>> {
        self.check_time(Duration::from_nanos(nanoseconds))?;
        self.clocks().subscribe_duration(nanoseconds)
    }
}

/// The wall clock of a hermetic job.
struct Stopped;

impl wasmtime_wasi::HostWallClock for Stopped {
    fn resolution(&self) -> Duration {
        Duration::from_secs(1)
    }

    fn now(&self) -> Duration {
        Duration::ZERO
    }
}

/// An error that only the plugin's author can put right.
pub(super) fn fault(what: impl Into<String>) -> Error {
    Error::new(what).hint("this is a fault in the plugin; tell its author")
}

pub(super) fn too_large() -> Error {
    let sizes = format!("{} MiB, or {} MiB of printed text", LARGEST_ANSWER >> 20, LARGEST_PRINT >> 20);
    fault(format!("its answer is too large: the limit is {sizes}"))
}
