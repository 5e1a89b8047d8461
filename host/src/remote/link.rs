//! The connection to a store. Each request gets a few tries, and a store that has failed gets no more requests.

use super::backend::{Answer, Backend, PATIENCE, SMALL, Trouble, runtime};
use super::format::{self, NAME, VERSION};
use super::{Address, folder::Folder, objects::Objects, redis::Redis, ssh::Ssh};
use crate::error::{Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::sync::{Gate, lock};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex, Once, OnceLock};
use std::time::{Duration, Instant};

/// The waits before each further try. Google's store takes one write a second to an object.
const PAUSES: [Duration; 3] = [Duration::from_millis(100), Duration::from_millis(300), Duration::from_secs(1)];

/// How long it may take to get credentials, which a program of the user's may have to fetch.
const SIGNING_IN: Duration = Duration::from_secs(60);

/// A transfer must keep up this many bytes a second.
const SLOWEST: usize = 128 << 10;

/// A patient link waits so many times as long, and takes a line that is so many times as slow.
const MORE_PATIENCE: u32 = 8;

/// How often a request that waits looks whether it is still wanted.
const GLANCE: Duration = Duration::from_millis(50);

/// Limits the requests under way, since each takes a thread and a connection.
static REQUESTS: Gate = Gate::new(96);

/// A store is too slow if every small answer takes longer than the first, for as long as the second.
const SLOW: (Duration, Duration) = (Duration::from_millis(1500), Duration::from_secs(5));

/// Reads and writes are tracked apart, since a store may hang on writes alone.
#[derive(Clone, Copy)]
enum Way {
    Read,
    Write,
}

fn connect(invocation: &Arc<Invocation>, address: &Address) -> Answer<Box<dyn Backend>> {
    Ok(match address {
        Address::Folder(folder) => Box::new(Folder::new(&invocation.workspace, folder)?),
        Address::Service(url) if url.scheme().starts_with("redis") => Box::new(Redis::new(&invocation.variables, url)?),
        Address::Service(url) if url.scheme() == "ssh" => Box::new(Ssh::new(&invocation.variables, url)?),
        Address::Service(url) => Box::new(Objects::new(invocation, url)?),
    })
}

/// A store that is connected to when it is first asked.
struct Store(Address, OnceLock<Answer<Box<dyn Backend>>>, Arc<Invocation>);

impl Store {
    fn backend(&self) -> Answer<&dyn Backend> {
        self.1.get_or_init(|| connect(&self.2, &self.0)).as_deref().map_err(Trouble::clone)
    }

    /// The backend, once it is known to need no deadline.
    fn local(&self) -> Option<&dyn Backend> {
        self.1.get()?.as_deref().ok().filter(|backend| backend.is_local())
    }
}

pub struct Link {
    store: Arc<Store>,
    is_patient: bool,
    is_down: AtomicBool,
    /// Why nothing more is written.
    refusal: OnceLock<Error>,
    has_warned: AtomicBool,
    format_check: Once,
    slow_since: Mutex<Option<Instant>>,
    last_answer: Mutex<Option<Instant>>,
    /// The name of an object that means nothing, and by `Way` when the store last answered a request for it.
    probe: String,
    probed: [Mutex<Option<Instant>>; 2],
}

impl Link {
    pub fn new(invocation: Arc<Invocation>, address: Address, probe: String) -> Self {
        let (is_down, refusal, has_warned, slow_since, last_answer, probed) = Default::default();
        let store = Arc::new(Store(address, OnceLock::new(), invocation));
        let (is_patient, format_check) = (false, Once::new());
        Self { store, is_patient, is_down, refusal, has_warned, format_check, slow_since, last_answer, probe, probed }
    }

    /// The link for somebody who cannot go on without the store. It waits longer, and no store is too slow for it.
    pub fn patient(self) -> Self {
        Self { is_patient: true, ..self }
    }

    fn stretched(&self, time: Duration) -> Duration {
        if self.is_patient { time * MORE_PATIENCE } else { time }
    }

    fn is_recent(&self, time: Option<Instant>) -> bool {
        time.is_some_and(|time| time.elapsed() < self.stretched(PATIENCE) / 2)
    }

    pub fn invocation(&self) -> &Invocation {
        &self.store.2
    }

    pub fn address(&self) -> &Address {
        &self.store.0
    }

    /// Whether the store has turned out to be on this machine's own disks.
    pub fn is_local(&self) -> bool {
        self.store.local().is_some()
    }

    /// Whether the store is answering other requests. One that is late may then just share a thin line with them.
    fn is_lively(&self) -> bool {
        self.is_recent(*lock(&self.last_answer))
    }

    fn is_open(&self, way: Way) -> bool {
        self.is_up() && (matches!(way, Way::Read) || self.refusal().is_none())
    }

    fn try_hard<T>(&self, way: Way, request: impl Fn() -> Answer<T>) -> Answer<T> {
        let mut pauses = PAUSES.iter();
        loop {
            let answer = request();
            let may_pass = match answer {
                Err(Trouble::Passing(_)) => true,
                Err(Trouble::Silent) => self.is_lively(),
                _ => false,
            };
            match pauses.next() {
                Some(pause) if may_pass && self.is_open(way) => std::thread::sleep(*pause),
                _ => return answer,
            }
        }
    }

    /// Makes a request on another thread, so that this one can stop waiting once `has_hope` says no: a network file
    /// system that has lost its server never returns.
    fn hand_over<T: Send + 'static>(
        &self,
        way: Way,
        has_hope: impl Fn(Duration) -> bool,
        request: impl FnOnce(&dyn Backend) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        if !self.is_open(way) {
            return Err(Trouble::Silent);
        }
        let ((sender, receiver), store, start) = (sync_channel(1), self.store.clone(), Instant::now());
        runtime()?.spawn_blocking(move || _ = sender.send(store.backend().and_then(request)));
        loop {
            match receiver.recv_timeout(GLANCE) {
                Ok(answer) => return answer,
                Err(RecvTimeoutError::Timeout) if self.is_open(way) && has_hope(start.elapsed()) => {}
                Err(_) => return receiver.try_recv().unwrap_or(Err(Trouble::Silent)),
            }
        }
    }

    /// Whether the store answers a tiny request, even if with an error. That tells a slow line from a store that hangs.
    fn answers(&self, way: Way) -> bool {
        let (mut probed, name) = (lock(&self.probed[way as usize]), self.probe.clone());
        if !self.is_recent(*probed) {
            let request = move |backend: &dyn Backend| match way {
                Way::Read => backend.has(&name).map(drop),
                Way::Write => backend.put(&name, &"ox".into()),
            };
            let has_hope = |waited| waited < self.stretched(PATIENCE);
            if matches!(self.hand_over(way, has_hope, request), Err(Trouble::Silent)) {
                return false;
            }
            *probed = Some(Instant::now());
        }
        true
    }

    /// Makes a request that moves up to `size` bytes.
    fn ask<T: Send + 'static>(
        &self,
        way: Way,
        size: usize,
        request: impl Fn(&dyn Backend) -> Answer<T> + Clone + Send + 'static,
    ) -> Answer<T> {
        if let Some(backend) = self.store.local() {
            return request(backend);
        }
        if matches!((self.store.1.get(), self.address()), (None, Address::Service(_))) {
            self.hand_over(way, |waited| waited < SIGNING_IN, |_| Ok(()))?;
        }
        let allowance = self.stretched(PATIENCE + Duration::from_secs((size / SLOWEST) as u64));
        let has_hope = |waited| {
            self.is_lively() || (waited < allowance && (size < SLOWEST || waited < PATIENCE / 2 || self.answers(way)))
        };
        self.try_hard(way, || {
            let (_turn, start) = (REQUESTS.enter(), Instant::now());
            self.hand_over(way, has_hope, request.clone()).inspect(|_| self.note_answer(start, size))
        })
    }

    /// Makes a request whose failure is an error, as for `ox gc --remote`. Only connecting has a deadline here.
    pub fn insist<T>(&self, request: impl Fn(&dyn Backend) -> Answer<T>) -> Result<T> {
        let answer = || {
            if self.store.1.get().is_none() {
                self.ask(Way::Read, 0, |_| Ok(()))?;
            }
            self.try_hard(Way::Read, || request(self.store.backend()?))
        };
        answer().map_err(|trouble| self.describe(&trouble))
    }

    pub fn describe(&self, trouble: &Trouble) -> Error {
        let (what, hint) = match trouble {
            Trouble::NoCredentials(why, hint) => (&**why, *hint),
            Trouble::Forbidden(said) => (
                &*format!("access is denied{said}"),
                "check the credentials, and what they may do there; in S3, reading takes ListBucket too",
            ),
            Trouble::Silent => ("it does not answer in time", "check the address and the network"),
            Trouble::TooLarge => ("an object there is larger than it can be", "see who else writes there"),
            Trouble::Newer(found) => (
                &*format!("it has the format `{NAME} {found}`, and this ox reads `{NAME} {VERSION}`"),
                "upgrade ox; nothing there was changed",
            ),
            Trouble::Redirect(what) => (
                &**what,
                "if that is a page for logging in, check the credentials; if the store has moved, use its new address",
            ),
            Trouble::Passing(what) | Trouble::Lasting(what) => (&**what, "check the address, and the server's own log"),
        };
        let kind = if matches!(trouble, Trouble::Newer(_)) { ErrorKind::Unsupported } else { ErrorKind::Remote };
        Error::new(format!("the remote `{}`: {what}", self.address())).hint(hint).of_kind(kind)
    }

    fn warn(&self, problem: &Error, consequence: &str) {
        if !self.has_warned.swap(true, Relaxed) && !self.invocation().cancel.is_cancelled() {
            let warning = Error::new(format!("{problem}; {consequence}")).of_kind(problem.kind());
            self.invocation().warn(&warning.hint(problem.hint.as_deref().unwrap_or_default()));
        }
    }

    /// Gives the store up if it has a later format. Only a miss or a write asks, so a run of hits is spared the request.
    pub fn check_format(&self) {
        self.format_check.call_once(|| {
            if let Some(Err(trouble)) = self.is_up().then(|| self.ask(Way::Read, 0, format::check)) {
                self.give_up(&trouble);
            }
        });
    }

    /// Warns of an object in the store that cannot be used.
    pub fn doubt(&self, what: &str) {
        // A later format would be the better reason to give, and there is only one warning.
        self.check_format();
        let problem = Error::damaged(format!("the remote `{}`: {what}", self.address()));
        self.warn(&problem.hint("a run that may write to its scope replaces it"), "it counts as missing");
    }

    pub fn give_up(&self, trouble: &Trouble) {
        self.is_down.store(true, Relaxed);
        self.warn(self.refusal.get_or_init(|| self.describe(trouble)), "this run goes on without it");
    }

    pub fn stop_writing(&self, why: Error) {
        self.warn(self.refusal.get_or_init(|| why), "nothing more is uploaded");
    }

    pub fn refusal(&self) -> Option<&Error> {
        self.refusal.get()
    }

    pub fn is_up(&self) -> bool {
        !self.is_down.load(Relaxed) && !self.invocation().cancel.is_cancelled()
    }

    fn note_answer(&self, start: Instant, size: usize) {
        *lock(&self.last_answer) = Some(Instant::now());
        let mut since = lock(&self.slow_since);
        if start.elapsed() < SLOW.0 || self.is_patient {
            *since = None;
        } else if size <= SMALL && since.get_or_insert(start).elapsed() > SLOW.1 {
            self.give_up(&Trouble::Silent);
        }
    }

    /// This and the next two leave it to the caller what trouble means.
    pub fn try_get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        let owned = name.to_owned();
        let found = self.ask(Way::Read, limit, move |backend| backend.get(&owned, limit))?;
        log::debug!("remote: get {name}: {}", if found.is_some() { "found" } else { "not there" });
        self.invocation().traffic.received.fetch_add(found.as_ref().map_or(0, Vec::len) as u64, Relaxed);
        Ok(found)
    }

    pub fn try_has(&self, name: &str) -> Answer<bool> {
        let name = name.to_owned();
        self.ask(Way::Write, 0, move |backend| backend.has(&name))
    }

    pub fn try_put(&self, name: &str, bytes: Vec<u8>) -> Answer<()> {
        let (owned, size, bytes) = (name.to_owned(), bytes.len(), opendal::Buffer::from(bytes));
        self.ask(Way::Write, size, move |backend| backend.put(&owned, &bytes))?;
        log::debug!("remote: put {name}");
        self.invocation().traffic.sent.fetch_add(size as u64, Relaxed);
        Ok(())
    }

    /// Downloads an object. This fails only if it has more than `limit` bytes; any other trouble counts as a miss.
    pub fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        match if self.is_up() { self.try_get(name, limit) } else { Ok(None) } {
            Err(trouble) if !matches!(trouble, Trouble::TooLarge) => {
                self.give_up(&trouble);
                Ok(None)
            }
            answer => answer,
        }
    }

    fn write<T>(&self, request: impl FnOnce() -> Answer<T>) -> Option<T> {
        self.check_format();
        let answer = self.is_open(Way::Write).then(request)?;
        answer.inspect_err(|trouble| self.stop_writing(self.describe(trouble))).ok()
    }

    pub fn has(&self, name: &str) -> Option<bool> {
        self.write(|| self.try_has(name))
    }

    pub fn put(&self, name: &str, bytes: Vec<u8>) -> Option<()> {
        self.write(|| self.try_put(name, bytes))
    }
}
