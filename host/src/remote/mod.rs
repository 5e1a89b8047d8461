//! The shared cache and its trust rules.
//!
//! A remote is a store of named objects: `v1/<scope>/{records,reads,blobs}/<ab>/<digest>`, and the areas below `v2/`. A
//! run writes only below its own scope, so a store's access rules can keep scopes apart. Nothing that comes from a
//! remote is believed before it is checked. For results, no trouble with one is ever an error: it costs one warning.

mod address;
mod area;
mod backend;
mod blobs;
mod bulk;
mod client;
mod data;
mod folder;
mod format;
mod gc;
mod link;
mod objects;
mod packing;
mod queue;
mod redis;
mod refusal;
mod s3;
mod safe_paths;
mod seal;
mod ssh;
mod sweep;
mod transport;
mod trust;
mod uploads;

pub use address::Address;
pub use area::{Blob, Download, Sending, Set};
pub use client::{Remote, Settings};
pub use data::{DataRemote, DataSettings};
pub use queue::Upload;
pub use trust::{PublicKey, SigningKey, Trust, check_scope};
pub use uploads::Offer;
