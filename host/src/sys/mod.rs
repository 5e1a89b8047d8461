//! All that differs by platform. Only Linux is served so far.
//!
//! The folders above call the system through this one, unless a call is the same on every Unix.

pub mod byte_locks;
mod descriptors;
mod files;
mod helper;
mod machine;
pub mod memory;
mod memory_file;
mod processes;
pub mod signals;
mod spawn;
mod stamp;
mod terminal;
pub mod trace;

pub use descriptors::{inherited_pipe, open_file_limit, path_of_descriptor, raise_open_file_limit};
pub use files::{
    PATH_MAX, begin_writing_out, clone_file, is_on_local_disk, open_for_lookup, open_without_waiting,
    rename_without_replacing, socket_path, stamps_track_names, sync_file_system, umask,
};
pub(crate) use helper::helper_process;
pub use helper::{OWN_PROGRAM, serve_if_asked, start_helper};
pub use machine::{boot_id, disk_size, gpu_count, load_average, memory_size, processor_features, random_token};
pub use memory_file::{MemoryFile, is_link_to_memory, unnamed_file};
pub use processes::{Usage, exit_handle, is_running, living, reap, reap_later};
pub use spawn::{Report, Spawn, Stdio};
pub use stamp::{SECOND, Stamp, exact_time, stamp_time};
pub use terminal::open_pseudo_terminal;
