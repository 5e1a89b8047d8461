//! The variables that a loose job may have read. They decide whether its result may be restored.

use crate::invocation::Variables;
use crate::key::{Content, Frame, Purpose};
use crate::process::Environment;

/// The name that stands for all variables but the volatile ones.
pub const ALL_VARIABLES: &str = "*";

/// Variables that describe the shell, the terminal, the login or the build tool, and differ from one call to the next.
const VOLATILE: &str = "_ PWD OLDPWD SHLVL TERM TERM_* COLORTERM COLUMNS LINES LS_COLORS DISPLAY WAYLAND_DISPLAY WINDOWID \
    XAUTHORITY XDG_* DBUS_* SSH_* GPG_* TMUX TMUX_* STY VSCODE_* GNOME_* KONSOLE_* KITTY_* SESSION_MANAGER INVOCATION_ID \
    JOURNAL_STREAM SYSTEMD_EXEC_PID MAKEFLAGS MAKELEVEL MFLAGS CARGO_MAKEFLAGS NINJA NINJA_STATUS OX_*";

pub fn is_volatile(name: &[u8]) -> bool {
    VOLATILE.split(' ').any(|pattern| Environment::is_match(pattern.as_bytes(), name))
}

/// What stands for a variable's value in a key.
pub fn variable(variables: &Variables, name: &[u8]) -> Content {
    let mut frame = Frame::new(Purpose::Secret);
    if name == ALL_VARIABLES.as_bytes() {
        variables
            .iter()
            .filter(|(name, ..)| !is_volatile(name))
            .for_each(|(name, value, _)| _ = frame.field(name).field(value));
    } else {
        frame.list(variables.get(name));
    }
    Content::Link(frame.finish())
}
