//! A folder on a server, by SFTP. The user's own `ssh` makes the connection, so their hosts, keys and jumps all apply.

use super::address::unescape;
use super::backend::{Answer, Backend, Listed, Trouble, runtime};
use super::folder::PART;
use crate::invocation::Variables;
use crate::workspace::path;
use futures::TryStreamExt;
use opendal::Buffer;
use openssh_sftp_client::error::SftpErrorKind;
use openssh_sftp_client::metadata::Permissions;
use openssh_sftp_client::{Error, Sftp, SftpOptions};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use tokio::net::unix::pipe::{Receiver, Sender};
use tokio::runtime::Runtime;
use url::{Host, Url};

/// What `ssh` is told beside the user's settings. A file transfer needs no terminal, and forwards nothing.
const OPTIONS: [&str; 6] =
    ["-T", "-x", "-a", "-oClearAllForwardings=yes", "-oPermitLocalCommand=no", "-oRemoteCommand=none"];

const HINT: &str = "see that `sftp` to that server works; OX_SSH_COMMAND names another way to call `ssh`";

pub struct Ssh {
    sftp: Sftp,
    runtime: &'static Runtime,
    root: PathBuf,
    /// The folder's mode, if its group may write there. Everything inside then gets it.
    shared_mode: Option<u16>,
    _client: Client,
}

struct Client(Child);

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn trouble(error: Error) -> Trouble {
    match error {
        Error::SftpError(SftpErrorKind::PermDenied, _) => Trouble::Forbidden(String::new()),
        Error::SftpError(_, said) => {
            Trouble::Lasting(format!("the server answered `{}`, as it does when its disk is full", said.get().0))
        }
        _ => Trouble::Lasting("the connection has broken".into()),
    }
}

fn found<T>(answer: Result<T, Error>) -> Answer<Option<T>> {
    match answer {
        Err(Error::SftpError(SftpErrorKind::NoSuchFile, _)) => Ok(None),
        answer => answer.map(Some).map_err(trouble),
    }
}

fn command(variables: &Variables, url: &Url) -> Answer<Command> {
    let words = shlex::split(variables.text("OX_SSH_COMMAND").unwrap_or("ssh")).unwrap_or_default();
    let unclear = || Trouble::NoCredentials("OX_SSH_COMMAND is no command".into(), "check its quotes");
    let (program, arguments) = words.split_first().ok_or_else(unclear)?;
    let mut command = Command::new(program);
    command.env_clear().envs(variables.iter().map(|(name, value, _)| (path::os(name), path::os(value))));
    command.args(arguments).args(OPTIONS).args(url.port().map(|port| format!("-p{port}")));
    if !url.username().is_empty() {
        command.arg("-l").arg(unescape(url.username()));
    }
    let host = match url.host() {
        Some(Host::Ipv6(address)) => address.to_string(),
        _ => url.host_str().unwrap_or_default().into(),
    };
    command.args(["-s", "--", &host, "sftp"]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    Ok(command)
}

/// Reads what `ssh` has to say, to its end, and then gives the last line.
fn last_words(mut stderr: impl Read + Send + 'static) -> mpsc::Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    let listen = move || {
        let (mut said, mut piece) = (Vec::new(), [0; 4096]);
        while let Ok(length @ 1..) = stderr.read(&mut piece) {
            said.drain(..said.len().saturating_sub(piece.len()));
            said.extend(&piece[..length]);
        }
        sender.send(String::from_utf8_lossy(&said).trim().lines().last().unwrap_or_default().into())
    };
    drop(std::thread::Builder::new().spawn(listen));
    receiver
}

impl Ssh {
    pub fn new(variables: &Variables, url: &Url) -> Answer<Self> {
        let unstarted = |cause: std::io::Error| Trouble::NoCredentials(format!("cannot run `ssh`: {cause}"), HINT);
        let (runtime, mut client) = (runtime()?, Client(command(variables, url)?.spawn().map_err(unstarted)?));
        let Child { stdin, stdout, stderr, .. } = &mut client.0;
        let (Some(stdin), Some(stdout), Some(stderr)) = (stdin.take(), stdout.take(), stderr.take()) else {
            return Err(unstarted(std::io::ErrorKind::BrokenPipe.into()));
        };
        let said = last_words(stderr);
        let start = async {
            let (to, from) = (Sender::from_owned_fd(stdin.into())?, Receiver::from_owned_fd(stdout.into())?);
            Sftp::new(to, from, SftpOptions::new().flush_interval(Duration::ZERO)).await
        };
        let sftp = runtime.block_on(start).map_err(|_| {
            let why = said.recv_timeout(Duration::from_secs(1)).ok().filter(|said| !said.is_empty());
            Trouble::NoCredentials(why.unwrap_or("the server does not speak SFTP".into()), HINT)
        })?;
        // The server takes a relative path from the home folder.
        let folder = unescape(url.path());
        let root = PathBuf::from(match folder.strip_prefix("/~") {
            Some(rest) if rest.is_empty() || rest.starts_with('/') => format!(".{rest}"),
            _ => folder,
        });
        let examine = |folder: &Path| found(runtime.block_on(sftp.fs().metadata(folder)));
        let own = examine(&root)?;
        if own.is_none() && root.parent().map(examine).transpose()?.flatten().is_none() {
            return Err(Trouble::Lasting("neither it nor the folder above it exists".into()));
        }
        let mode = own.and_then(|folder| folder.permissions()).map(|mode| mode.as_raw().bits() as u16 & 0o7777);
        Ok(Self { sftp, runtime, root, shared_mode: mode.filter(|mode| mode & 0o020 != 0), _client: client })
    }

    /// Makes a folder and those above it. Another client may be doing the same, so only its being there counts.
    async fn make_folder(&self, folder: &Path) -> Result<(), Error> {
        let (mut fs, mut missing) = (self.sftp.fs(), Vec::new());
        for above in folder.ancestors().take_while(|above| above.starts_with(&self.root)) {
            if fs.metadata(above).await.is_ok() {
                break;
            }
            missing.push(above);
        }
        for folder in missing.into_iter().rev() {
            match (fs.create_dir(folder).await, self.shared_mode) {
                (Ok(()), Some(mode)) => fs.set_permissions(folder, Permissions::from(mode)).await?,
                (Err(error), _) if fs.metadata(folder).await.is_err() => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    async fn write(&self, temporary: &Path, bytes: &[u8]) -> Result<(), Error> {
        let create = async || self.sftp.options().write(true).create_new(true).open(temporary).await;
        let mut file = match (create().await, temporary.parent()) {
            (Err(Error::SftpError(SftpErrorKind::NoSuchFile, _)), Some(folder)) => {
                self.make_folder(folder).await?;
                create().await?
            }
            (file, _) => file?,
        };
        if let Some(mode) = self.shared_mode {
            file.set_permissions(Permissions::from(mode & 0o666)).await?;
        }
        file.write_all(bytes).await?;
        if self.sftp.support_fsync() {
            file.sync_all().await?;
        }
        file.close().await
    }

    /// The files and the folders in a folder, each by its name from the root.
    async fn members(&self, folder: String) -> Answer<(Vec<Listed>, Vec<String>)> {
        let (mut files, mut folders) = (Vec::new(), Vec::new());
        let Some(open) = found(self.sftp.fs().open_dir(self.root.join(&folder)).await)? else {
            return Ok((files, folders));
        };
        for entry in open.read_dir().try_collect::<Vec<_>>().await.map_err(trouble)? {
            let Some(name) = entry.filename().to_str().filter(|name| !matches!(*name, "." | "..")) else { continue };
            let (name, about) = (format!("{folder}{name}"), entry.metadata());
            let (size, modified) = (about.len().unwrap_or(0), about.modified().map(|time| time.as_system_time()));
            match entry.file_type() {
                Some(kind) if kind.is_dir() => folders.push(name + "/"),
                Some(kind) if kind.is_file() => files.push(Listed { name, size, modified }),
                _ => {}
            }
        }
        Ok((files, folders))
    }
}

impl Backend for Ssh {
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        self.runtime.block_on(async {
            let Some(mut file) = found(self.sftp.open(self.root.join(name)).await)? else { return Ok(None) };
            let size = file.metadata().await.map_err(trouble)?.len().unwrap_or(0);
            if size > limit as u64 {
                return Err(Trouble::TooLarge);
            }
            Ok(Some(file.read_all(size as usize, Default::default()).await.map_err(trouble)?.into()))
        })
    }

    fn has(&self, name: &str) -> Answer<bool> {
        let found = found(self.runtime.block_on(self.sftp.fs().metadata(self.root.join(name))))?;
        Ok(found.is_some_and(|file| file.len() != Some(0)))
    }

    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()> {
        let temporary = self.root.join(format!("{name}.{}{PART}", crate::sys::random_token()));
        self.runtime.block_on(async {
            let (mut fs, target) = (self.sftp.fs(), self.root.join(name));
            let mut written = self.write(&temporary, &bytes.to_bytes()).await;
            if written.is_ok() {
                // Plain SFTP does not rename over a file.
                if !self.sftp.support_posix_rename() {
                    let _ = fs.remove_file(&target).await;
                }
                written = fs.rename(&temporary, &target).await;
            }
            if written.is_err() {
                let _ = fs.remove_file(&temporary).await;
            }
            written.map_err(trouble)
        })
    }

    fn delete(&self, name: &str) -> Answer<()> {
        found(self.runtime.block_on(self.sftp.fs().remove_file(self.root.join(name)))).map(drop)
    }

    fn list(&self, folder: &str) -> Answer<Vec<Listed>> {
        let (mut listed, mut folders) = (Vec::new(), vec![folder.to_owned()]);
        while !folders.is_empty() {
            let some =
                folders.split_off(folders.len().saturating_sub(32)).into_iter().map(|folder| self.members(folder));
            for (files, below) in self.runtime.block_on(futures::future::try_join_all(some))? {
                listed.extend(files);
                folders.extend(below);
            }
        }
        Ok(listed)
    }
}
