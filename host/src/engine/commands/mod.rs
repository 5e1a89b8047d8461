//! What the commands other than `ox run` ask of the engine. None of this runs a job.

mod by_hand;
mod foresee;
mod forget;
mod lock_file;
mod locked;
mod past;
mod push;
mod status;
mod watched;
mod waves;

pub use by_hand::{Handled, Overwrite, checkout, commit};
pub use foresee::{Outlook, dry_run, foresee};
pub use forget::forget;
pub use locked::Locked;
pub use past::{Stored, hex_prefix, only};
pub use push::push;
pub use status::explained;
pub use watched::Watched;
