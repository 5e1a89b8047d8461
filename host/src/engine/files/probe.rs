//! How strictly files are read, and what a reading rests on.

use crate::error::{Error, ErrorKind, Result};
use crate::workspace::{Stamp, Stat, Time};
use bstr::BString;
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Strictness {
    /// Give up with `WouldBlock` rather than do anything slow. Only this may be used in a task of the thread pool.
    Quick,
    Normal,
    /// Hash a file if the validator alone vouched for it, or if its stamp is racy.
    Strict,
}

/// One reading of some files, with the stats that its answers rest on.
pub struct Probe {
    pub strictness: Strictness,
    pub stats: Vec<(BString, Stat)>,
    /// The input folders, and the folders in them.
    pub folders: Vec<BString>,
    /// The validator vouched for a file whose stamp had changed.
    pub trusted_validator: bool,
}

impl Probe {
    pub fn new(strictness: Strictness) -> Self {
        Self { strictness, stats: Vec::new(), folders: Vec::new(), trusted_validator: false }
    }

    /// Call this before slow work. It fails if the probe is a quick one.
    pub fn may_block(&self) -> Result<()> {
        match self.strictness {
            Strictness::Quick => Err(Error::new("it takes a closer look").of_kind(ErrorKind::WouldBlock)),
            _ => Ok(()),
        }
    }
}

/// A point in time, in a form that can be compared with stamps.
#[derive(Clone, Copy)]
pub struct Moment {
    pub(super) epoch: u32,
    coarse: Time,
    exact: Time,
    pub clock: Instant,
}

impl Moment {
    pub(super) fn now(epoch: u32) -> Self {
        Self { epoch, coarse: Time::now(), exact: Time::exact(), clock: Instant::now() }
    }

    /// Whether the stamp is surely of a later change.
    pub fn precedes(self, stamp: &Stamp) -> bool {
        self.exact.is_before(stamp)
    }

    /// Whether the stamp is of a later change, or of the clock's tick that holds this moment.
    pub fn may_precede(self, stamp: &Stamp) -> bool {
        !self.coarse.despite_setbacks(self.clock.elapsed()).is_past(stamp)
    }
}
