//! Helpers for threads. Locks have no poisoning: a panic ends the `ox` command, or the run of a library's session.

use foldhash::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

pub trait Unpoisoned<T> {
    fn unpoisoned(self) -> T;
}

impl<T> Unpoisoned<T> for Result<T, PoisonError<T>> {
    fn unpoisoned(self) -> T {
        self.unwrap_or_else(PoisonError::into_inner)
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unpoisoned()
}

/// Lets threads take turns only if they want some of the same names.
#[derive(Default)]
pub struct Claims {
    held: Mutex<HashSet<Vec<u8>>>,
    released: Condvar,
}

pub struct Claim<'a>(&'a Claims, Vec<&'a [u8]>);

impl Claims {
    pub fn claim<'a>(&'a self, names: Vec<&'a [u8]>) -> Claim<'a> {
        let is_taken = |held: &mut HashSet<Vec<u8>>| names.iter().any(|name| held.contains(*name));
        let mut held = self.released.wait_while(lock(&self.held), is_taken).unpoisoned();
        held.extend(names.iter().map(|name| name.to_vec()));
        Claim(self, names)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut held = lock(&self.0.held);
        self.1.iter().for_each(|name| _ = held.remove(*name));
        self.0.released.notify_all();
    }
}

/// Lets only so many threads in at once.
pub struct Gate {
    room: Mutex<usize>,
    has_room: Condvar,
}

pub struct Turn<'a>(&'a Gate);

impl Gate {
    pub const fn new(room: usize) -> Self {
        Self { room: Mutex::new(room), has_room: Condvar::new() }
    }

    pub fn enter(&self) -> Turn<'_> {
        *self.has_room.wait_while(lock(&self.room), |room| *room == 0).unpoisoned() -= 1;
        Turn(self)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        *lock(&self.0.room) += 1;
        self.0.has_room.notify_one();
    }
}

/// For work that mostly waits, and so does not belong in the thread pool. It stops once `act` says no, and says
/// whether it never did.
pub fn in_parallel<T: Sync>(items: &[T], width: usize, act: impl Fn(&T) -> bool + Sync) -> bool {
    let (next, is_fine) = (AtomicUsize::new(0), AtomicBool::new(true));
    let work = || {
        while let Some(item) = items.get(next.fetch_add(1, Relaxed)).filter(|_| is_fine.load(Relaxed)) {
            is_fine.fetch_and(act(item), Relaxed);
        }
    };
    std::thread::scope(|scope| {
        (1..width.min(items.len())).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    is_fine.into_inner()
}

/// The same for work that gives something for each item.
pub fn map_in_parallel<T: Sync, R: Send>(items: &[T], width: usize, act: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let slots: Vec<_> = items.iter().map(|item| (item, Mutex::new(None))).collect();
    in_parallel(&slots, width, |(item, slot)| {
        *lock(slot) = Some(act(item));
        true
    });
    slots.into_iter().filter_map(|(_, slot)| slot.into_inner().unpoisoned()).collect()
}
