//! The engine's only way to the workspace. `FileCache` reads it, and `Materializer` writes to it.
//!
//! The cache is invalidated by guards, not by calls. The materializer can write only through an `Edit`, and a job or
//! an executor runs only while a `Writer` is alive. `Disk` has the reads that must not be remembered.

mod cache;
mod demand;
mod disk;
mod gaps;
mod ingest;
mod materializer;
mod memory;
mod probe;
mod restore;
mod routes;
#[cfg(test)]
mod tests;

pub use cache::{FileCache, Validation, Version, Writer};
pub use demand::Demand;
pub use disk::Disk;
pub use ingest::{ingest, ingest_entry};
pub use materializer::Materializer;
pub use memory::Memory;
pub use probe::{Moment, Probe, Strictness};
pub use restore::{any_checkout_mode, unplaced};
pub use routes::{Routes, folder_stamp, has_new_names};
