//! What a trace means: what the job read and wrote, and whether its result can be cached.

mod accesses;
mod audit;
mod cacheable;
mod incremental;
mod interpret;
mod loose;
mod system_headers;
mod tracer;
mod written;

pub use accesses::{Accesses, bond};
pub use audit::audit;
pub use cacheable::{changed_in_trace, is_cacheable, why_uncacheable};
pub use incremental::{
    deleted_outputs, must_start_clean, recover_deleted, remove_earlier_outputs, remove_other_outputs,
};
pub use interpret::interpret;
pub use tracer::tracer;
pub use written::{ingest_written, mark_unstored};
