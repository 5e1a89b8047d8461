//! What every kind of plugin has: a description, abilities, and errors.

/// The part of a plugin that does not depend on its kind.
pub trait Plugin {
    fn about() -> About;
}

/// A plugin's name, and the grants that it asks for. `ox plugin add` shows them; only the workflow grants them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct About {
    pub name: String,
    pub summary: String,
    pub programs: Vec<String>,
    pub folders: Vec<String>,
    pub variables: Vec<String>,
}

impl About {
    pub fn new(name: &str, summary: &str) -> Self {
        Self { name: name.into(), summary: summary.into(), ..Self::default() }
    }

    /// Asks to run a program.
    pub fn program(mut self, name: &str) -> Self {
        self.programs.push(name.into());
        self
    }

    /// Asks to read a folder.
    pub fn folder(mut self, path: &str) -> Self {
        self.folders.push(path.into());
        self
    }

    /// Asks to read and set an environment variable.
    pub fn variable(mut self, name: &str) -> Self {
        self.variables.push(name.into());
        self
    }
}

/// A failure to show to the user. `ox` adds the names of the plugin and the job.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Error {
    pub message: String,
    pub hint: Option<String>,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), hint: None }
    }

    /// Says what to try.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::new(error.to_string())
    }
}

/// The names that [`declare_abilities!`](crate::declare_abilities) takes. Each is a promise that `ox` relies on.
#[non_exhaustive]
pub struct Abilities {
    /// For a rule's `executor`: the processes that it has `ox` start do all the work, so its jobs can be traced.
    pub runs_locally: (),
    /// For an environment: a daemon or a container runs the command, so its jobs cannot be traced.
    pub runs_elsewhere: (),
    /// For an environment: the wrapped command gets only [`Job::variables`](crate::Job::variables) and its own.
    pub filters_variables: (),
    /// For an executor or an environment: its `call` jobs can read and write through links into `/proc`.
    pub shares_memory: (),
    /// For an executor or an environment: its fingerprint names all that its jobs depend on. Its granted programs and
    /// variables, what `prepare` reads, and the job's resources then stay out of the key.
    pub has_complete_fingerprint: (),
    /// For an executor that calls [`replace_code`](crate::Fingerprint::replace_code): a job runs the code that the
    /// fingerprint saw, even if the files are edited meanwhile.
    pub pins_code: (),
    /// For an environment: its fingerprint needs only the rule's `environment` and `base`, and is given no more.
    pub wraps_any_command: (),
    /// For a checkout mode: it may place a symbolic link.
    pub makes_symlinks: (),
    /// For a checkout mode: it only copies or clones.
    pub only_copies: (),
}

/// Declares this plugin's [`Abilities`], in a custom section that `ox` reads without running the plugin.
///
/// ```
/// ox_plugin_sdk::declare_abilities!(runs_elsewhere, wraps_any_command);
/// ```
///
/// An unknown name does not compile:
///
/// ```compile_fail,E0609
/// ox_plugin_sdk::declare_abilities!(runs_anywhere);
/// ```
#[macro_export]
macro_rules! declare_abilities {
    ($($ability:ident),+ $(,)?) => {
        const _: () = {
            const _: fn($crate::Abilities) = |known| {
                $(let () = known.$ability;)+
            };
            #[cfg(target_family = "wasm")]
            const TEXT: &[u8] = concat!($(stringify!($ability), "\n"),+).as_bytes();
            #[cfg(target_family = "wasm")]
            #[unsafe(link_section = "ox:abilities")]
            static SECTION: [u8; TEXT.len()] = *TEXT.first_chunk().unwrap();
        };
    };
}
