//! The user's files: paths, stamps, hashing, trees, and writing.
//!
//! The process's current folder is the workspace's root, so a read is a plain call on a relative path. A write goes
//! through a cap-std handle on the folder that holds its target.

mod confined;
mod glob;
mod glob_walk;
mod hash;
mod listings;
pub mod path;
mod place;
mod read;
pub mod staging;
mod stat;
pub mod tree;
mod way;

pub use confined::Confined;
pub use glob::Glob;
pub use hash::{LARGE_FILE, hash_file, hash_file_with, hash_open};
pub use place::{Place, Workspace, close_for_exec, umask};
pub use read::read_whole;
pub use stat::{Examiner, Kind, Stamp, Stat, Time};
pub use way::{Step, Ways};
