//! What the commands other than `ox run` ask of the engine. None of this runs a job.

mod checkout;
mod commit;
mod dry_run;
mod each_job;
mod invalidate;
mod lock;
mod lock_file;
mod push;
mod status;
mod waves;

pub use checkout::{Overwrite, checkout};
pub use commit::commit;
pub use dry_run::{Prediction, dry_run, predict};
pub use each_job::Handled;
pub use invalidate::forget;
pub use lock::{drift, lock};
pub use lock_file::Locked;
pub use push::push;
pub use status::explained;
