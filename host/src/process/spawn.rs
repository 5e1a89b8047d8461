//! Starting a command: finding its program, and saying why it could not start.

use super::command::Command;
use super::environment::{Environment, find_program};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::sys::{Report, Spawn, Stdio};
use crate::workspace::path;
use bstr::ByteSlice;
use rustix::process::Pid;
use std::ffi::CString;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;

/// `stdio` is its input, output and error.
pub fn spawn(
    invocation: &Invocation,
    command: &Command,
    folder: &[u8],
    environment: Environment,
    stdio: [Stdio; 3],
    report: Option<Report>,
) -> Result<Pid> {
    let name = command.program();
    let failed = |cause: &dyn std::fmt::Display| Error::new(format!("cannot start `{}`: {cause}", name.as_bstr()));
    let program = match name.contains(&b'/') {
        true => name.into(),
        false => match find_program(invocation, folder, name) {
            Some(found) => path::join(b".", &path::relative(folder, &found)),
            None => return Err(failed(&"it is not on PATH").hint("install it, or add its folder to PATH")),
        },
    };
    let start = || -> io::Result<Pid> {
        let text = |bytes: &[u8]| CString::new(bytes).map_err(io::Error::from);
        let argv = command.argv.iter().map(|arg| text(arg)).collect::<io::Result<Vec<_>>>()?;
        let set = command.variables.iter().map(|(name, value)| text(&[&name[..], b"=", value].concat()));
        let set = set.collect::<io::Result<Vec<_>>>()?;
        let variables =
            &Vec::from_iter(environment.entries(&invocation.variables, &command.variables).into_iter().chain(&set));
        let (program, folder) = (&text(&program)?, &text(folder)?);
        Spawn { program, argv: &argv, variables, root: invocation.workspace.as_fd(), folder, stdio, report }.start()
    };
    start().map_err(|error| match error.kind() {
        ErrorKind::ArgumentListTooLong => failed(&error).hint("pass the paths in a file, with `{input:file}`"),
        ErrorKind::NotFound if !invocation.workspace.os_path(folder).is_dir() => {
            failed(&format!("there is no folder `{}`", folder.as_bstr()))
        }
        _ => failed(&error),
    })
}
