use super::Outcome;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// A temporary project. Its parent folder is the test's too, for whatever must lie outside the workspace.
pub struct Workspace {
    pub root: PathBuf,
    outer: tempfile::TempDir,
    calls: AtomicU32,
}

impl Workspace {
    pub fn new(workflow: &str) -> Self {
        let ws = Self::empty_in(&std::env::temp_dir(), "ws");
        ws.write("Oxymakefile.toml", workflow);
        ws
    }

    /// An empty folder called `name`, somewhere below `parent`.
    pub fn empty_in(parent: &Path, name: impl AsRef<Path>) -> Self {
        super::signals::stop_passing_on_ignored_signals();
        let outer = tempfile::tempdir_in(parent).unwrap();
        let root = outer.path().canonicalize().unwrap().join(name);
        fs::create_dir(&root).unwrap();
        Self { root, outer, calls: AtomicU32::new(0) }
    }

    /// A copy of a folder of this repository.
    pub fn copy_of(folder: &str) -> Self {
        let ws = Self::empty_in(&std::env::temp_dir(), "ws");
        assert!(
            Command::new("cp")
                .arg("-R")
                .arg(super::repository(folder).join("."))
                .arg(&ws.root)
                .status()
                .unwrap()
                .success()
        );
        ws
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    /// A path beside the workspace.
    pub fn outside(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.parent().unwrap().join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let path = self.path(path);
        match fs::read(&path) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) => panic!("cannot read {}: {error}", path.display()),
        }
    }

    pub fn append(&self, path: &str, text: &str) {
        self.write(path, self.read(path) + text);
    }

    #[track_caller]
    pub fn replace(&self, path: &str, from: &str, to: &str) {
        let text = self.read(path);
        assert!(text.contains(from), "{path} does not hold {from:?}");
        self.write(path, text.replace(from, to));
    }

    /// Removes a file, a link or a whole folder.
    pub fn remove(&self, path: impl AsRef<Path>) {
        let path = self.path(path);
        fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
    }

    pub fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// Runs a bash script in the workspace, which must succeed, and gives its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let output = Command::new("bash").args(["-euc", script]).current_dir(&self.root).output().unwrap();
        assert!(output.status.success(), "`{script}` failed: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Runs a script in which `git` has an identity, and none of the developer's settings.
    #[track_caller]
    pub fn git(&self, script: &str) -> String {
        let identity = "-c user.name=Test -c user.email=test@example.org -c init.defaultBranch=main";
        self.sh(&format!("git() {{ GIT_CONFIG_GLOBAL=/dev/null command git {identity} \"$@\"; }}; {script}"))
    }

    /// Commits everything, in a new repository if need be.
    pub fn commit(&self) {
        self.git("git init -q; git add -A; git commit -qm change --allow-empty");
    }

    /// A fresh clone of its repository.
    pub fn clone_it(&self) -> Self {
        let clone = Self::empty_in(&std::env::temp_dir(), "clone");
        clone.git(&format!("git clone -q '{}' .", self.root.display()));
        clone
    }

    /// Runs `ox` with these arguments, split at spaces.
    pub fn ox(&self, args: &str) -> Outcome {
        self.ox_with(args, |command| command)
    }

    /// The same, with a chance to set variables, the folder, or arguments that hold spaces.
    pub fn ox_with(&self, args: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Outcome {
        self.start_with(args, adjust).wait()
    }

    pub fn start(&self, args: &str) -> Running {
        self.start_with(args, |command| command)
    }

    pub fn start_with(&self, args: &str, adjust: impl FnOnce(&mut Command) -> &mut Command) -> Running {
        let files = self.outer.path().join(format!("call-{}", self.calls.fetch_add(1, Ordering::Relaxed)));
        let mut command = self.command(super::binary());
        let mut args = args.split_whitespace().peekable();
        if args.next_if_eq(&"run").is_some() {
            command.args(["run", "--report-json"]).arg(files.with_extension("events"));
        }
        command.args(args).stdin(Stdio::null());
        command.stdout(fs::File::create(files.with_extension("stdout")).unwrap());
        command.stderr(fs::File::create(files.with_extension("stderr")).unwrap());
        Running { child: adjust(&mut command).spawn().unwrap(), files }
    }

    /// A command in the workspace, cut off from the developer's own `ox` settings.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("OX_")) {
            command.env_remove(name);
        }
        // All tests share compiled plugins.
        command.env("XDG_CACHE_HOME", Path::new(env!("CARGO_TARGET_TMPDIR")).join("xdg-cache"));
        command.env("XDG_CONFIG_HOME", self.outside("xdg-config")).current_dir(&self.root);
        command
    }

    /// An interpreter that finds this repository's Python package, and the `ox` under test.
    pub fn python(&self, interpreter: impl AsRef<std::ffi::OsStr>) -> Command {
        let (mut command, rest) = (self.command(interpreter), std::env::var_os("PATH").unwrap());
        let folders = [super::binary().parent().unwrap().into()].into_iter().chain(std::env::split_paths(&rest));
        command.env("PATH", std::env::join_paths(folders).unwrap()).env("PYTHONPATH", super::repository("python"));
        // What is compiled stays out of the checkout.
        command.env("PYTHONPYCACHEPREFIX", self.outside("compiled")).env_remove("PYTHONDONTWRITEBYTECODE");
        command
    }

    /// Waits until a job has made `path`.
    #[track_caller]
    pub fn wait_for(&self, path: &str) {
        self.wait_until(path, || self.exists(path));
    }

    #[track_caller]
    pub fn wait_until(&self, what: &str, happened: impl Fn() -> bool) {
        let start = Instant::now();
        while !happened() {
            assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting for {what}");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

/// An `ox` that has not been waited for. Dropping it kills it.
pub struct Running {
    child: Child,
    files: PathBuf,
}

impl Running {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(mut self) -> Outcome {
        let start = Instant::now();
        let status = loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                break status;
            }
            assert!(start.elapsed() < Duration::from_secs(300), "ox did not end");
            std::thread::sleep(Duration::from_millis(2));
        };
        let read =
            |kind| String::from_utf8_lossy(&fs::read(self.files.with_extension(kind)).unwrap_or_default()).into_owned();
        let events = read("events").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Outcome { code: status.code(), stdout: read("stdout"), stderr: read("stderr"), events }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
