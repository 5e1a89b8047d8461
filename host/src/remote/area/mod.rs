//! The second format of a remote. An **area** is one of its folders: that of a scope's results, or that of tracked data.
//!
//! An area takes a **set** of blobs at a time, such as the files of one result. Small blobs travel in packs, and large
//! ones are cut by their content. Every object is named by what it holds, so a transfer that is begun again skips what
//! has arrived, and nothing is believed before it has been checked against a blob's digest.

mod chunks;
mod cutter;
mod objects;
mod packs;
mod set;
mod transfer;

pub use objects::{Area, Fault, KINDS};
pub use set::{Blob, Set};
pub use transfer::{Download, Sending, fetch, holds, is_intact, objects_of, send};
