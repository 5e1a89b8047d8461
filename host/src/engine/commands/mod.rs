//! What the commands other than `ox run` ask of the engine. None of this runs a job.

mod checkout;
mod commit;
mod each_job;
mod foresee;
mod forget;
mod lock_file;
mod locked;
mod push;
mod status;
mod waves;

pub use checkout::{Overwrite, checkout};
pub use commit::commit;
pub use each_job::Handled;
pub use foresee::{Outlook, dry_run, foresee};
pub use forget::forget;
pub use lock_file::Locked;
pub use locked::{drift, lock};
pub use push::push;
pub use status::explained;
