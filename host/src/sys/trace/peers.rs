//! Whom a traced command talks to. What a server does for it is not seen, unless the server is one of its own.

use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::ffi::OsStr;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Parts of the paths of the local services that look up hosts and users.
const NAME_SERVICES: [&str; 5] = ["/nscd/", "/systemd/resolve/", "/systemd/userdb/", "/sss/pipes/", "/avahi-daemon/"];

#[derive(Default)]
pub struct Peers {
    own_names: HashSet<BString>,
    /// The inodes of the sockets that it listens on, and the ports that were found to be theirs.
    own_sockets: HashSet<u64>,
    own_ports: HashSet<u16>,
    pub stranger: Option<String>,
}

enum Address {
    Local(BString),
    Network(SocketAddr),
}

fn parse(address: &[u8]) -> Option<Address> {
    let (family, rest) = address.split_first_chunk()?;
    let network = |host| Some(Address::Network(SocketAddr::new(host, u16::from_be_bytes(*rest.first_chunk()?))));
    match i32::from(u16::from_ne_bytes(*family)) {
        libc::AF_INET => network(IpAddr::from(*rest.get(2..)?.first_chunk::<4>()?)),
        libc::AF_INET6 => network(IpAddr::from(*rest.get(6..)?.first_chunk::<16>()?).to_canonical()),
        libc::AF_UNIX => Some(Address::Local(match rest {
            [0, name @ ..] => [b"@", name.trim_end_with(|c| c == '\0')].concat().into(),
            _ => rest.split_str("\0").next()?.into(),
        })),
        _ => None,
    }
}

impl Peers {
    pub fn bind(&mut self, address: &[u8]) {
        if let Some(Address::Local(name)) = parse(address) {
            self.own_names.insert(name);
        }
    }

    /// `socket` is its handle's path in `/proc`.
    pub fn listen(&mut self, socket: &str) {
        self.own_sockets.extend(std::fs::metadata(socket).map(|socket| socket.ino()));
    }

    pub fn connect(&mut self, address: &[u8], caller: u32, socket: &str) {
        match parse(address).filter(|_| self.stranger.is_none()) {
            Some(Address::Local(name)) => {
                let file = Path::new(&format!("/proc/{caller}/cwd")).join(OsStr::from_bytes(&name));
                let is_there = name.starts_with(b"@") || file.exists();
                let is_name_service = NAME_SERVICES.iter().any(|part| name.contains_str(part));
                if is_there && !is_name_service && !self.own_names.contains(&name) {
                    self.stranger = Some(name.to_string());
                }
            }
            Some(Address::Network(address)) => {
                let is_here = address.ip().is_loopback() || address.ip().is_unspecified();
                // A name look-up sorts its answers by connecting a datagram socket to each, and sends nothing.
                let is_look_up = matches!(address.port(), 0 | 53) || (is_here && is_datagram(socket));
                if !(is_look_up || (is_here && self.is_own(address.port(), caller))) {
                    self.stranger = Some(address.to_string());
                }
            }
            None => {}
        }
    }

    fn is_own(&mut self, port: u16, caller: u32) -> bool {
        let suffix = format!(":{port:04X}");
        // The second column is the local address, and the tenth the inode.
        let is_ours = |line: &str| {
            let mut columns = line.split_whitespace();
            columns.nth(1).is_some_and(|local| local.ends_with(&suffix))
                && columns.nth(7).and_then(|inode| inode.parse().ok()).is_some_and(|at| self.own_sockets.contains(&at))
        };
        let table = |name| std::fs::read_to_string(format!("/proc/{caller}/net/{name}")).unwrap_or_default();
        let is_own =
            self.own_ports.contains(&port) || ["tcp", "tcp6"].iter().any(|name| table(name).lines().any(is_ours));
        self.own_ports.extend(is_own.then_some(port));
        is_own
    }
}

fn is_datagram(socket: &str) -> bool {
    let mut protocol = [0; 32];
    rustix::fs::getxattr(socket, "system.sockprotoname", &mut protocol).is_ok() && protocol.starts_with(b"UDP")
}
