//! Whether a job is up to date, can be restored, or must run, and why. Deciding replaces no output, so a run,
//! a dry run and `ox status` differ only in what they do with the answer.

mod by_content;
mod by_time;
mod decision;
mod explain;
mod loose;
mod restorable;
mod survey;

pub use decision::{Decision, Miss};
pub use explain::last_parts;
pub use restorable::find_record;
pub use survey::{Survey, decide, is_plainly_fresh, survey};
