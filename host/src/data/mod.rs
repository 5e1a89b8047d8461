//! Tracked data: files and folders that no job makes, and for which git holds only a pointer.
//!
//! Such data cannot be made again. So it has a store of its own, which nothing trims unasked, and all trouble with it is
//! an error. The rest of `ox` meets it only through `overlay`, which shows absent data as if it were in the workspace.

mod find;
mod gc;
pub mod git;
mod ignore;
mod links;
mod listing;
mod note;
mod overlay;
mod place;
mod pointer;
mod push;
mod scan;
mod stage;
mod state;
mod store;
mod track;

pub use find::{find, tracked_above};
pub use gc::{collect, collect_remote, verify};
pub use overlay::Absent;
pub use place::{Overwrite, place, remove_orphan};
pub use pointer::{Version, data_of, path_of};
pub use push::push;
pub use state::{Changes, State, orphans, state};
pub use store::{FOLDER, Store};
pub use track::{Tracked, track, untrack};
