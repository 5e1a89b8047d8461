//! Real stores, each started for one test and stopped when it is dropped.

use super::{User, isolate};
use crate::support::{Workspace, have, installed, skip};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub const PASSWORD: &str = "dummy-pa55word";

/// A listener on a loopback address of its own, so that its port stays free once it is dropped.
pub fn listen() -> TcpListener {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let [_, _, high, low] = (256 + std::process::id() % 65000).to_be_bytes();
    TcpListener::bind((Ipv4Addr::new(127, high, low, 1 + (COUNT.fetch_add(1, Relaxed) % 250) as u8), 0)).unwrap()
}

/// How a test reaches the objects without `ox`.
enum Door {
    Files,
    /// The arguments of `redis-cli`.
    Redis(String),
    S3,
    Gcs,
}

pub struct Store {
    /// The server's own folder.
    pub home: Workspace,
    pub socket: SocketAddr,
    /// Without the prefix.
    base: String,
    pub prefix: &'static str,
    variables: Vec<(&'static str, String)>,
    door: Door,
    server: Option<Mutex<Child>>,
}

impl Store {
    pub fn folder() -> Self {
        let home = Workspace::new("");
        home.sh("mkdir data");
        let (socket, base) = (listen().local_addr().unwrap(), home.path("data").display().to_string());
        Self { home, socket, base, prefix: "team", variables: Vec::new(), door: Door::Files, server: None }
    }

    fn start(&mut self, program: impl AsRef<Path>, args: &str) {
        let mut command = self.home.command(program.as_ref());
        let log = std::fs::File::create(self.home.path("log")).unwrap();
        command.args(args.split_whitespace()).stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        // Small pages, so that a listing takes several.
        isolate(&mut command).env("MOTO_S3_DEFAULT_MAX_KEYS", "3");
        let die_with_test =
            || Ok(rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?);
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        self.server = Some(unsafe { command.pre_exec(die_with_test) }.spawn().unwrap().into());
    }

    /// Waits until the server is ready, or has ended.
    fn comes_up(&self, is_ready: impl Fn(&Self) -> bool) -> bool {
        let has_ended = || self.server.as_ref().unwrap().lock().unwrap().try_wait().unwrap().is_some();
        self.home.wait_until("the server", || has_ended() || is_ready(self));
        !has_ended()
    }

    fn serve(&mut self, program: impl AsRef<Path>, args: &str) {
        self.start(program, args);
        assert!(self.comes_up(|store| TcpStream::connect(store.socket).is_ok()), "it ended: {}", self.home.read("log"));
    }

    /// Makes `cert.pem` and `key.pem`, and has the users trust them.
    fn certify(&mut self) -> Option<()> {
        have("openssl").then_some(())?;
        self.home.sh(&format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem \
             -subj /CN=test -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{}",
            self.socket.ip()
        ));
        self.variables.push(("SSL_CERT_FILE", self.home.path("cert.pem").display().to_string()));
        Some(())
    }

    /// Its users have the password in Redis's own variable.
    pub fn redis(has_tls: bool, options: &str) -> Option<Self> {
        have("redis-server").then_some(())?;
        let mut store = Self::folder();
        let (ip, port) = (store.socket.ip(), store.socket.port());
        let (mut ports, mut client) = (format!("--port {port}"), format!("-h {ip} -p {port} -n 2 -a {PASSWORD}"));
        if has_tls {
            store.certify()?;
            ports = format!(
                "--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
            );
            client += " --tls --cacert cert.pem";
        }
        store.serve("redis-server", &format!("--bind {ip} {ports} --requirepass {PASSWORD} {options}"));
        store.base = format!("{}://{ip}:{port}/2", if has_tls { "rediss" } else { "redis" });
        store.variables.push(("REDISCLI_AUTH", PASSWORD.into()));
        store.door = Door::Redis(client);
        Some(store)
    }

    /// Its users have the password in the address. `options` are directives for the server.
    pub fn nginx(has_tls: bool, options: &str) -> Option<Self> {
        have("nginx").then_some(())?;
        let mut store = Self::folder();
        let (socket, home) = (store.socket, store.home.root.display().to_string());
        let tls = if has_tls {
            store.certify().map(|()| "ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem")?
        } else {
            ""
        };
        let temporaries =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path tmp;"));
        store.home.write("users", format!("ann:{{PLAIN}}{PASSWORD}\n"));
        let configuration = format!(
            "load_module /usr/lib/nginx/modules/ngx_http_dav_ext_module.so;
             daemon off; master_process off; pid pid; events {{}}
             http {{ {} access_log off; server {{
               listen {socket} {tls}; root data; client_max_body_size 5m;
               auth_basic cache; auth_basic_user_file users;
               dav_methods PUT DELETE MKCOL; dav_ext_methods PROPFIND OPTIONS; {options}
             }} }}",
            temporaries.concat()
        );
        store.home.write("nginx.conf", configuration);
        store.serve("nginx", &format!("-p {home} -c nginx.conf -e stderr"));
        store.base = format!("{}://ann:{PASSWORD}@{socket}", if has_tls { "https" } else { "http" });
        Some(store)
    }

    /// Its users know the server as `lab`, from their own settings for `ssh`. It offers nothing but SFTP.
    pub fn sshd() -> Option<Self> {
        let (program, mut store) = (installed("sshd/usr/sbin/sshd").filter(|_| have("ssh"))?, Self::folder());
        let (ip, port, home) = (store.socket.ip(), store.socket.port(), store.home.root.display().to_string());
        store.home.sh("for key in host user; do ssh-keygen -qt ed25519 -N '' -f $key; done");
        store.home.write(
            "sshd_config",
            format!(
                "ListenAddress {ip}:{port}\nHostKey {home}/host\nAuthorizedKeysFile {home}/user.pub\nPidFile none\n\
                 StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\n\
                 Subsystem sftp internal-sftp\nForceCommand internal-sftp -d {home}\n"
            ),
        );
        store.home.write("known_hosts", format!("[{ip}]:{port} {}", store.home.read("host.pub")));
        store.home.write(
            "ssh_config",
            format!(
                "Host lab\nHostName {ip}\nPort {port}\nHost *\nIdentityFile {home}/user\nIdentitiesOnly yes\n\
                 IdentityAgent none\nUserKnownHostsFile {home}/known_hosts\nBatchMode yes\n"
            ),
        );
        store.serve(program, &format!("-D -e -f {home}/sshd_config"));
        store.base = format!("ssh://lab{home}/data");
        store.variables.push(("OX_SSH_COMMAND", format!("ssh -F {home}/ssh_config")));
        Some(store)
    }

    pub fn moto() -> Option<Self> {
        let mut store = Self::folder();
        store.serve(
            installed("stores/bin/moto_server")?,
            &format!("-H {} -p {}", store.socket.ip(), store.socket.port()),
        );
        store.http("PUT", "bucket", b"");
        (store.base, store.door) = ("s3://bucket".into(), Door::S3);
        store.variables = vec![
            ("AWS_ENDPOINT_URL", format!("http://{}", store.socket)),
            ("AWS_ACCESS_KEY_ID", "dummy".into()),
            ("AWS_SECRET_ACCESS_KEY", PASSWORD.into()),
        ];
        Some(store)
    }

    /// An S3 that checks secrets. Its one user has the id `ann`, and it is in the region `eu-west-1`.
    pub fn minio() -> Option<Self> {
        let (program, mut store) = (installed("conda/minio/bin/minio")?, Self::folder());
        store.home.sh("mkdir data/bucket");
        let settings = format!(
            "MINIO_UPDATE=off MINIO_BROWSER=off MINIO_CALLHOME_ENABLE=off MINIO_SITE_REGION=eu-west-1 HOME=. \
             MINIO_ROOT_USER=ann MINIO_ROOT_PASSWORD={PASSWORD}"
        );
        store.serve("env", &format!("{settings} {} server --address {} data", program.display(), store.socket));
        assert!(store.comes_up(|store| store.home.read("log").contains("Docs:")), "{}", store.home.read("log"));
        store.base = "s3://bucket".into();
        store.variables = vec![("AWS_ENDPOINT_URL", format!("http://{}", store.socket))];
        Some(store)
    }

    pub fn apache() -> Option<Self> {
        have("apache2").then_some(())?;
        let mut store = Self::folder();
        let (socket, home) = (store.socket, store.home.root.display().to_string());
        let modules = ["mpm_event", "authz_core", "dav", "dav_fs"];
        let modules = modules.map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
        let configuration = format!(
            "ServerName localhost\nListen {socket}\nPidFile pid\nErrorLog errors\n{}User nobody\nGroup nogroup\n\
             DocumentRoot {home}/data\nDavLockDB {home}/lock/db\n<Directory {home}/data>\nDav On\n</Directory>\n",
            modules.concat()
        );
        store.home.write("httpd.conf", configuration);
        store.home.sh("mkdir lock; chmod 755 . ..; chmod 777 data lock");
        // In one process, so that killing it ends all.
        store.serve("apache2", &format!("-d {home} -f httpd.conf -X"));
        store.base = format!("http://{socket}");
        Some(store)
    }

    pub fn gcs() -> Option<Self> {
        let mut store = Self::folder();
        let (ip, port) = (store.socket.ip(), store.socket.port());
        let args = format!("start -H {ip} --port {port} --in-memory --default-bucket bucket");
        store.serve(installed("stores/bin/gcp-storage-emulator")?, &args);
        (store.base, store.door) = ("gs://bucket".into(), Door::Gcs);
        store.variables.push(("STORAGE_EMULATOR_HOST", store.socket.to_string()));
        Some(store)
    }

    pub fn address(&self) -> String {
        format!("{}/{}", self.base, self.prefix.replace(' ', if self.base.contains("://") { "%20" } else { " " }))
    }

    pub fn user(&self, workflow: &str) -> User {
        let user = User::new(workflow).with("OX_CACHE_REMOTE", self.address());
        self.variables.iter().fold(user, |user, (name, value)| user.with(name, value))
    }

    /// Where an object lies, if this store keeps them as files.
    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path("data").join(self.prefix).join(name)
    }

    pub fn redis_cli(&self, words: &str) -> String {
        let Door::Redis(client) = &self.door else { panic!("this is not Redis") };
        self.home.sh(&format!("redis-cli -e {client} {words}"))
    }

    /// With the values of `Authorization` and `Content-Type`. Gives the answer's body.
    pub fn request(&self, method: &str, path: &str, [signer, kind]: [&str; 2], body: &[u8]) -> String {
        let request = ureq::http::Request::builder().method(method).uri(format!("http://{}/{path}", self.socket));
        let request = request.header("Authorization", signer).header("Content-Type", kind).body(body).unwrap();
        let agent = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build());
        agent.run(request).unwrap().body_mut().read_to_string().unwrap()
    }

    pub fn http(&self, method: &str, path: &str, body: &[u8]) {
        self.request(method, path, ["AWS dummy:dummy", "application/octet-stream"], body);
    }

    /// Replaces an object behind the back of `ox`, or removes it.
    pub fn tamper(&self, name: &str, text: Option<&str>) {
        let key = format!("{}/{name}", self.prefix);
        let (escaped, bytes) = (key.replace('/', "%2F"), text.unwrap_or_default().as_bytes());
        match (&self.door, text) {
            (Door::Files, Some(text)) => std::fs::write(self.path(name), text).unwrap(),
            (Door::Files, None) => std::fs::remove_file(self.path(name)).unwrap(),
            (Door::Redis(_), Some(text)) => drop(self.redis_cli(&format!("SET {key} '{text}'"))),
            (Door::Redis(_), None) => drop(self.redis_cli(&format!("DEL {key}"))),
            (Door::S3, _) => self.http(text.map_or("DELETE", |_| "PUT"), &format!("bucket/{key}"), bytes),
            (Door::Gcs, Some(_)) => {
                self.http("POST", &format!("upload/storage/v1/b/bucket/o?uploadType=media&name={escaped}"), bytes)
            }
            (Door::Gcs, None) => self.http("DELETE", &format!("storage/v1/b/bucket/o/{escaped}"), bytes),
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Some(Ok(mut server)) = self.server.take().map(Mutex::into_inner) {
            let _ = server.kill();
            let _ = server.wait();
        }
    }
}

/// A folder that another process serves, as on a network file system.
pub struct Share(Store);

impl Share {
    pub fn new() -> Option<Self> {
        have("bindfs").then_some(())?;
        let mut store = Store::folder();
        store.home.sh("mkdir behind");
        store.start("bindfs", "-f --no-allow-other behind data");
        let is_mounted = |store: &Store| store.home.sh("stat -fc %T data").starts_with("fuse");
        if !store.comes_up(is_mounted) {
            skip(&format!("bindfs cannot mount: {}", store.home.read("log")));
            return None;
        }
        Some(Self(store))
    }

    pub fn user(&self, workflow: &str) -> User {
        self.0.user(workflow)
    }

    /// A command after which every call on the folder hangs.
    pub fn stop(&self) -> String {
        format!("kill -STOP {}", self.0.server.as_ref().unwrap().lock().unwrap().id())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        // A stopped server would hold up the unmounting.
        let _ = self.0.server.as_ref().map(|server| server.lock().unwrap().kill());
        let _ = self.0.home.command("fusermount").args(["-uzq", "data"]).status();
    }
}
