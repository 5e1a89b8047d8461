//! The `ox` command. It sets up what belongs to a whole process, and leaves the rest to the library.

use ox_host::cli;

#[global_allocator]
static ALLOCATOR: cli::Allocator = cli::Allocator(cli::out_of_memory);

// SAFETY: the loader calls the functions in this section before `main`, and this one uses nothing of Rust's runtime.
#[unsafe(link_section = ".init_array")]
#[used]
static BEFORE_ANY_ALLOCATION: extern "C" fn() = cli::set_up_memory;

fn main() {
    cli::main()
}
