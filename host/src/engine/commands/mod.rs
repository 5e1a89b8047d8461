//! What the commands other than `ox run` ask of the engine. None of this runs a job.

mod checkout;
mod commit;
mod dry_run;
mod each_job;
mod invalidate;
mod lock;
mod lock_file;
mod push;
mod results;
mod status;
mod waves;

pub use checkout::checkout;
pub use commit::commit;
pub use dry_run::{Prediction, dry_run, predict};
pub use each_job::Handled;
pub use invalidate::forget;
pub use lock::{drift, lock};
pub use lock_file::{Locked, LockedJob, unspell};
pub use push::{Pushed, push};
pub use results::results;
pub use status::{Status, status};
