//! The system calls that are traced, and what each means for the paths that it names.

use super::caller::{Caller, Name};
use super::peers::Peers;
use super::proc::is_virtual;
use super::recorder::{Act, Recorder};
use libc::c_long;
use rustix::fs::FileType;
use std::io;

/// Whether a link at the end of the path is followed.
#[derive(Clone, Copy)]
pub enum Links {
    Follow,
    Keep,
    /// Unless this argument has `AT_SYMLINK_NOFOLLOW`.
    ByFlag(usize),
}

#[derive(Clone, Copy)]
pub enum Call {
    Use(Name, Act, Links),
    /// An `open`, whose flags follow the path.
    Open(Name),
    OpenHow,
    Run(Name),
    Rename(Name, Name, Option<usize>),
    Link(Name, Name),
    Bind,
    Listen,
    Connect,
    /// After it, paths may mean something else to the process than to `ox`.
    Obscure,
}

use {Act::*, Call::*, Links::*, Name::*};

/// This call has the same number on all architectures.
const FCHMODAT2: c_long = 452;

const CALLS: &[(c_long, Call)] = &[
    (libc::SYS_openat, Open(At(0))),
    (libc::SYS_newfstatat, Use(At(0), Examine, ByFlag(3))),
    (libc::SYS_statx, Use(At(0), Examine, ByFlag(2))),
    (libc::SYS_readlinkat, Use(At(0), Examine, Keep)),
    (libc::SYS_faccessat, Use(At(0), Examine, Follow)),
    (libc::SYS_faccessat2, Use(At(0), Examine, ByFlag(3))),
    (libc::SYS_utimensat, Use(At(0), Examine, ByFlag(3))),
    (libc::SYS_statfs, Use(Plain(0), Examine, Follow)),
    (libc::SYS_getxattr, Use(Plain(0), Examine, Follow)),
    (libc::SYS_listxattr, Use(Plain(0), Examine, Follow)),
    (libc::SYS_lgetxattr, Use(Plain(0), Examine, Keep)),
    (libc::SYS_llistxattr, Use(Plain(0), Examine, Keep)),
    (libc::SYS_chdir, Use(Plain(0), Examine, Follow)),
    (libc::SYS_getdents64, Use(Handle, List, Follow)),
    (libc::SYS_openat2, OpenHow),
    (libc::SYS_execve, Run(Plain(0))),
    (libc::SYS_execveat, Run(At(0))),
    (libc::SYS_mkdirat, Use(At(0), MakeFolder, Keep)),
    (libc::SYS_mknodat, Use(At(0), Create, Keep)),
    (libc::SYS_symlinkat, Use(At(1), Create, Keep)),
    (libc::SYS_unlinkat, Use(At(0), Remove, Keep)),
    (libc::SYS_truncate, Use(Plain(0), Update, Follow)),
    (libc::SYS_fchmod, Use(Handle, SetMode, Follow)),
    (libc::SYS_fchmodat, Use(At(0), SetMode, Follow)),
    (FCHMODAT2, Use(At(0), SetMode, ByFlag(3))),
    (libc::SYS_renameat2, Rename(At(0), At(2), Some(4))),
    (libc::SYS_linkat, Link(At(0), At(2))),
    (libc::SYS_bind, Bind),
    (libc::SYS_listen, Listen),
    (libc::SYS_connect, Connect),
    (libc::SYS_chroot, Obscure),
    (libc::SYS_pivot_root, Obscure),
    (libc::SYS_mount, Obscure),
    (libc::SYS_move_mount, Obscure),
    (libc::SYS_setns, Obscure),
    (libc::SYS_open_by_handle_at, Obscure),
];

/// The forms that newer architectures have dropped.
#[cfg(target_arch = "x86_64")]
const OLDER: &[(c_long, Call)] = &[
    (libc::SYS_open, Open(Plain(0))),
    (libc::SYS_creat, Use(Plain(0), Replace, Follow)),
    (libc::SYS_stat, Use(Plain(0), Examine, Follow)),
    (libc::SYS_lstat, Use(Plain(0), Examine, Keep)),
    (libc::SYS_access, Use(Plain(0), Examine, Follow)),
    (libc::SYS_readlink, Use(Plain(0), Examine, Keep)),
    (libc::SYS_getdents, Use(Handle, List, Follow)),
    (libc::SYS_mkdir, Use(Plain(0), MakeFolder, Keep)),
    (libc::SYS_mknod, Use(Plain(0), Create, Keep)),
    (libc::SYS_symlink, Use(Plain(1), Create, Keep)),
    (libc::SYS_unlink, Use(Plain(0), Remove, Keep)),
    (libc::SYS_rmdir, Use(Plain(0), Remove, Keep)),
    (libc::SYS_chmod, Use(Plain(0), SetMode, Follow)),
    (libc::SYS_rename, Rename(Plain(0), Plain(1), None)),
    (libc::SYS_renameat, Rename(At(0), At(2), None)),
    (libc::SYS_link, Link(Plain(0), Plain(1))),
];

/// Only `renameat` is left, and the libc crate does not name it.
#[cfg(not(target_arch = "x86_64"))]
const OLDER: &[(c_long, Call)] = &[(38, Rename(At(0), At(2), None))];

/// The call behind the C library's `readlink`, and the position of the buffer's size among its arguments.
#[cfg(target_arch = "x86_64")]
pub const READLINK: (c_long, u32) = (libc::SYS_readlink, 2);
#[cfg(not(target_arch = "x86_64"))]
pub const READLINK: (c_long, u32) = (libc::SYS_readlinkat, 3);

/// The calls that send a signal, each with the position of that among its arguments.
pub const SENDERS: [(c_long, u32); 6] = [
    (libc::SYS_kill, 1),
    (libc::SYS_tkill, 1),
    (libc::SYS_tgkill, 2),
    (libc::SYS_rt_sigqueueinfo, 1),
    (libc::SYS_rt_tgsigqueueinfo, 2),
    (libc::SYS_pidfd_send_signal, 1),
];

pub fn all() -> impl Iterator<Item = &'static (c_long, Call)> {
    CALLS.iter().chain(OLDER)
}

fn opening(flags: i32) -> (Act, bool) {
    let has = |flag| flags & flag == flag;
    let is_new = has(libc::O_CREAT | libc::O_EXCL);
    let act = match flags & libc::O_ACCMODE {
        _ if has(libc::O_PATH) || has(libc::O_DIRECTORY) => Examine,
        _ if is_new => Create,
        _ if has(libc::O_TRUNC) => Replace,
        _ if has(libc::O_CREAT) => Extend,
        libc::O_RDONLY => Read,
        _ => Update,
    };
    (act, !has(libc::O_NOFOLLOW) && !is_new)
}

pub fn find(number: c_long) -> Option<Call> {
    all().find(|(known, _)| *known == number).map(|(_, call)| *call)
}

/// Whether the call opens a named pipe, and so waits for the other end even when it is not traced.
pub fn opens_pipe(caller: &Caller) -> bool {
    let (name, flags) = match find(caller.number) {
        Some(Open(name @ Plain(_))) => (name, caller.arguments[1] as i32),
        Some(Open(name)) => (name, caller.arguments[2] as i32),
        Some(Use(name, Replace, _)) => (name, libc::O_WRONLY),
        Some(OpenHow) => (At(0), libc::O_RDONLY),
        _ => return false,
    };
    let is_pipe =
        |file: &[u8]| rustix::fs::stat(file).is_ok_and(|found| FileType::from_raw_mode(found.st_mode).is_fifo());
    flags & (libc::O_NONBLOCK | libc::O_PATH | libc::O_RDWR) == 0
        && caller.path(name).is_ok_and(|file| file.is_some_and(|file| !is_virtual(&file) && is_pipe(&file)))
}

/// Fails if the caller cannot be inspected.
pub fn interpret(caller: &Caller, recorder: &mut impl Recorder, peers: &mut Peers) -> io::Result<()> {
    let Some(call) = find(caller.number) else { return Ok(()) };
    let arguments = caller.arguments;
    recorder.set_caller(caller.id);
    let mut note = |name, (act, follows)| {
        caller.path(name).map(|file| file.iter().for_each(|file| recorder.note(file, act, follows)))
    };
    let mut open = |name, flags: i32| {
        let (act, follows) = opening(flags);
        // A call that may not make the file tells whether it is there.
        if act == Replace && flags & libc::O_CREAT == 0 {
            note(name, (Examine, follows))?;
        }
        note(name, (act, follows))
    };
    match call {
        Use(name, act, Follow) => return note(name, (act, true)),
        Use(name, act, Keep) => return note(name, (act, false)),
        Use(name, act, ByFlag(at)) => return note(name, (act, arguments[at] as i32 & libc::AT_SYMLINK_NOFOLLOW == 0)),
        Open(name @ Plain(_)) => return open(name, arguments[1] as i32),
        Open(name) => return open(name, arguments[2] as i32),
        OpenHow => {
            let how = caller.memory(arguments[2], 24)?;
            let &[flags, _, resolve] = how.as_chunks().0 else { return Ok(()) };
            if u64::from_ne_bytes(resolve) & libc::RESOLVE_IN_ROOT == 0 {
                return open(At(0), u64::from_ne_bytes(flags) as i32);
            }
            recorder.give_up("it opened a file below a root of its own");
        }
        Run(name) => {
            let by_handle = || if matches!(name, At(_)) { caller.handle(arguments[0]) } else { Ok(None) };
            if let Some(program) = caller.path(name)?.map_or_else(by_handle, |program| Ok(Some(program)))? {
                recorder.run(&program);
            }
        }
        Rename(from, to, flags) => {
            if let (Some(from), Some(to)) = (caller.path(from)?, caller.path(to)?) {
                let has = |flag| flags.is_some_and(|at| arguments[at] as u32 & flag != 0);
                if has(libc::RENAME_NOREPLACE) {
                    recorder.note(&to, Examine, false);
                }
                match has(libc::RENAME_EXCHANGE) {
                    true => recorder.exchange(&from, &to),
                    false => recorder.rename(&from, &to, !has(libc::RENAME_NOREPLACE)),
                }
            }
        }
        Link(from, to) => return note(from, (Read, true)).and(note(to, (Create, false))),
        Bind => peers.bind(&caller.address()?),
        Listen => peers.listen(&caller.handle_path(arguments[0])),
        Connect => peers.connect(&caller.address()?, caller.id, &caller.handle_path(arguments[0])),
        Obscure => recorder.give_up("it changed its view of the file system"),
    }
    Ok(())
}
