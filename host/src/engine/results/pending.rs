//! Rows for the workspace's state that have yet to be written. All threads add to one batch.

use crate::error::Result;
use crate::store::{State, Update};
use crate::sync::lock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

pub struct PendingWrites<'a> {
    state: &'a State,
    rows: Mutex<Update>,
    saving: Mutex<()>,
    has_saved: AtomicBool,
}

impl<'a> PendingWrites<'a> {
    pub fn new(state: &'a State) -> Self {
        Self { state, rows: Mutex::default(), saving: Mutex::default(), has_saved: AtomicBool::default() }
    }

    /// The batch. Rows that are added through one guard are written together.
    pub fn add(&self) -> MutexGuard<'_, Update> {
        lock(&self.rows)
    }

    /// Writes all rows that were added before the call, or waits for the thread that is writing them. If that fails,
    /// the rows stay pending, so that no other thread takes its own for saved.
    pub fn save(&self) -> Result<()> {
        let _turn = lock(&self.saving);
        let mut rows: Update = std::mem::take(&mut self.add());
        self.has_saved.fetch_or(!rows.is_empty(), Relaxed);
        self.state.write(&rows).inspect_err(|_| {
            let mut later = self.add();
            rows.append(&later);
            *later = rows;
        })
    }

    /// Whether anything was written since this was last asked.
    pub fn has_saved(&self) -> bool {
        self.has_saved.swap(false, Relaxed)
    }
}
