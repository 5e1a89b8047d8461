//! Where results are kept: each job's last one in the workspace's state, and all others in a result store.

mod last;
mod pending;
mod store;
mod stores;

pub use last::{Last, LastResults, Recent};
pub use pending::PendingWrites;
pub use store::{ResultStore, kept_blobs};
pub use stores::{StoreSettings, Stores};
