//! The variables that a loose job may have read. They decide whether its result may be restored.

use crate::invocation::Variables;
use crate::key::{Content, Frame, Purpose};
use crate::process::Environment;

/// The name that stands for all variables but those of the shell and the session. A start and a `*` stand for fewer.
pub const ALL_VARIABLES: &str = "*";

/// Variables that the shell or the build tool sets anew for each command.
const OF_SHELL: &str = "_ PWD OLDPWD SHLVL MAKEFLAGS MAKELEVEL MFLAGS CARGO_MAKEFLAGS OX_*";

/// Variables that describe the terminal or the login, and differ from one call to the next.
const OF_SESSION: &str = "TERM TERM_* COLORTERM COLUMNS LINES LS_COLORS DISPLAY WAYLAND_DISPLAY WINDOWID XAUTHORITY XDG_* \
    DBUS_* SSH_* GPG_* TMUX TMUX_* STY VSCODE_* GNOME_* KONSOLE_* KITTY_* SESSION_MANAGER INVOCATION_ID JOURNAL_STREAM \
    SYSTEMD_EXEC_PID NINJA NINJA_STATUS";

fn is_among(patterns: &str, name: &[u8]) -> bool {
    patterns.split(' ').any(|pattern| Environment::is_match(pattern.as_bytes(), name))
}

pub fn is_set_by_shell(name: &[u8]) -> bool {
    is_among(OF_SHELL, name)
}

/// What stands for a variable's value in a key.
pub fn variable(variables: &Variables, name: &[u8]) -> Content {
    let mut frame = Frame::new(Purpose::Secret);
    if let Some(start) = name.strip_suffix(ALL_VARIABLES.as_bytes()) {
        variables
            .iter()
            .filter(|(name, ..)| name.starts_with(start) && !is_set_by_shell(name) && !is_among(OF_SESSION, name))
            .for_each(|(name, value, _)| _ = frame.field(name).field(value));
    } else {
        frame.list(variables.get(name));
    }
    Content::Link(frame.finish())
}
