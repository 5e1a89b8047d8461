//! What `ox` keeps: the workspace's state, the cache, and rescued content.
//!
//! Any number of processes may use all of it at once, without a daemon. `db` shares each database among them, and
//! `job_locks` keeps two from doing one job. A missing or damaged piece is a miss. A piece that cannot be read is
//! neither: it is reported, and nothing is deleted on its account.

mod blobs;
mod boot;
pub mod bundle;
mod cache;
mod calls;
mod catalog;
mod db;
mod disk;
mod eviction;
mod gc;
mod history;
mod inventory;
mod job_locks;
mod journal;
mod lock;
mod other_runs;
mod record;
mod rescue;
mod rocks;
mod row;
mod state;
mod table;

pub use blobs::{Blobs, blob_behind, is_damaged};
pub use boot::{ID as BOOT, doubted_from};
pub use cache::{Cache, DEFAULT_CACHE};
pub use calls::{Calls, FailedCall};
pub use db::Access;
pub use disk::now;
pub use eviction::{Evicted, Limits};
pub use gc::{Collection, Excess};
pub use history::{Ending, History, RunEntry, Step};
pub use job_locks::{JobLock, JobLocks, MOST_LOCKS};
pub use lock::{Hold, LockFile};
pub use record::{Aspect, Call, Entry, Node, Output, Read, Record, Written, put_first};
pub use rescue::Rescue;
pub use row::decode as decode_row;
pub use state::{DEFAULT_STATE, FileRow, JobRow, Made, Snapshot, State, Update};
