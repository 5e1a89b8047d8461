//! Helper processes: copies of the running program that do one task for it, even after it has died.
//!
//! The program may be any that links this library, so its `main` knows nothing of them. A helper is told its role in
//! a variable. A function that the loader calls before `main` sees that, does the task, and ends the process.

use super::spawn::{Spawn, Stdio};
use rustix::process::Pid;
use std::ffi::{CStr, CString};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::ptr::NonNull;

/// This path leads to the running program, even if its file has been replaced.
pub const OWN_PROGRAM: &str = "/proc/self/exe";

const VARIABLE: &CStr = c"OX_HELPER_ROLE";

/// Makes `$serve` the whole life of a process that `start_helper` has started for `$role`.
macro_rules! helper_process {
    ($role:expr, $serve:expr) => {
        // SAFETY: the loader calls the functions in this section before `main`. The standard library works there.
        #[unsafe(link_section = ".init_array")]
        #[used]
        static BEFORE_MAIN: extern "C" fn() = {
            extern "C" fn before_main() {
                crate::sys::serve_if_asked($role, $serve);
            }
            before_main
        };
    };
}
pub(crate) use helper_process;

/// Returns only if this process is no helper of that role. It allocates nothing then.
pub fn serve_if_asked(role: &str, serve: fn()) {
    // SAFETY: no other thread changes the environment before `main`, and a value that is not null is a C string.
    let asked = unsafe { NonNull::new(libc::getenv(VARIABLE.as_ptr())).map(|value| CStr::from_ptr(value.as_ptr())) };
    if asked.is_some_and(|asked| asked.to_bytes() == role.as_bytes()) {
        serve();
        signal_hook::low_level::exit(0);
    }
}

/// Starts a helper in `folder`, from `root`. Of this process's variables it gets only those that the loader reads.
pub fn start_helper(role: &str, root: BorrowedFd, folder: &CStr, stdio: [Stdio; 3]) -> io::Result<Pid> {
    let entry = |name: &[u8], value: &[u8]| CString::new([name, b"=", value].concat());
    let for_loader = std::env::vars_os().filter(|(name, _)| name.as_bytes().starts_with(b"LD_"));
    let for_loader = for_loader.map(|(name, value)| entry(name.as_bytes(), value.as_bytes()));
    let variables = for_loader.chain([entry(VARIABLE.to_bytes(), role.as_bytes())]).collect::<Result<Vec<_>, _>>()?;
    // The argument is for readers of `ps`.
    let argv = [CString::new(OWN_PROGRAM)?, CString::new(format!("--be-{role}"))?];
    Spawn { program: &argv[0], argv: &argv, variables: &Vec::from_iter(&variables), root, folder, stdio, report: None }
        .start()
}
