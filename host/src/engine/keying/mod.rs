//! Making a job's key. `inputs` reads what the job depends on, with `assemble` for its toolchain. `walk` turns that
//! into the cheap check and into the parts of the key, whose differences are the explanation.

mod answers;
mod assemble;
mod inputs;
mod programs;
mod tool_commands;
mod walk;

pub use answers::files_behind_answers;
pub use assemble::toolchain;
pub use inputs::{Inputs, found, inputs, location};
pub use walk::{bind, check, declared_parts, name_by_path, path_of_input, with_found};
