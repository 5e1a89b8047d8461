//! The user's files: paths, stamps, hashing, trees, and writing.
//!
//! A `Workspace` holds its root open, and a read is one call on a path from there. The process's current folder plays
//! no part. A write goes through a cap-std handle on the folder that holds its target.

mod confined;
pub mod decode;
mod glob;
mod glob_walk;
mod hash;
mod listings;
mod overlay;
pub mod path;
mod place;
mod root;
mod staging;
mod stat;
pub mod tree;
mod way;

pub use crate::sys::{Stamp, umask};
pub use confined::Confined;
pub use glob::Glob;
pub use hash::{LARGE_FILE, hash_open};
pub use overlay::{Entries, Need, Overlay, POINTER_SUFFIX};
pub use place::{Place, close_for_exec};
pub use root::{Examiner, Workspace};
pub use stat::{Kind, Stat, Time};
pub use way::{Step, Ways};
