//! The engine's only way to the workspace. `FileCache` reads it, and `Materializer` writes to it.
//!
//! The cache is never told by hand that it is out of date. The materializer tells it after each write, and whatever
//! else may write, such as a job, does so while a `Writer` of the cache is alive.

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

pub use cache::{FileCache, Writer};
pub use demand::Demand;
pub use disk::Disk;
pub use ingest::{ingest, ingest_entry};
pub use materializer::Materializer;
pub use memory::Memory;
pub use probe::{Moment, Probe, Strictness};
pub use restore::{any_checkout_mode, unplaced};
pub use routes::{Routes, folder_stamp, has_new_names};
