//! Making a job's key. `inputs` reads what the job depends on, with `assemble` for its toolchain. `walk` turns that
//! into the cheap check and into the parts of the key, whose differences are the explanation.

mod answers;
mod assemble;
mod inputs;
mod programs;
mod tool_commands;
mod variables;
mod walk;

pub use answers::files_behind_answers;
pub use assemble::toolchain;
pub use inputs::{Found, Inputs, bundle_sums, found, inputs, location};
pub use variables::{ALL_VARIABLES, is_set_by_shell};
pub use walk::{bind, check, check_after_bundles, declared_parts, name_by_path, path_of_input, with_found};
