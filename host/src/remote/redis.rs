//! A remote in Redis. The address is `redis://HOST[/DATABASE][/PREFIX]`, or `rediss://` for TLS.

use super::address::unescape;
use super::backend::{Answer, Backend, Listed, PATIENCE, Trouble};
use crate::invocation::Variables;
use crate::sync::lock;
use opendal::Buffer;
use redis::{Client, Cmd, Connection, FromRedisValue, IntoConnectionInfo, RedisError, RedisResult, cmd};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};
use url::Url;

const SIGHTING: &str = ".seen";
/// In seconds. A sighting may outlast a key that the server has evicted, but not by more than this.
const SIGHTINGS_LAST: u64 = 90 * 86400;

pub struct Redis {
    client: Client,
    prefix: String,
    idle: Mutex<Vec<Connection>>,
}

fn trouble(error: RedisError) -> Trouble {
    match error.code() {
        Some("NOAUTH" | "WRONGPASS" | "NOPERM") => Trouble::Forbidden(String::new()),
        Some("LOADING" | "BUSY" | "TRYAGAIN" | "MASTERDOWN") => Trouble::Passing(error.to_string()),
        _ if error.is_connection_refusal() => Trouble::Lasting(error.to_string()),
        _ if error.kind() == redis::ErrorKind::AuthenticationFailed => Trouble::Forbidden(String::new()),
        _ if error.is_timeout() => Trouble::Silent,
        _ if error.is_connection_dropped() => Trouble::Passing(error.to_string()),
        _ => Trouble::Lasting(error.to_string()),
    }
}

impl Redis {
    pub fn new(variables: &Variables, url: &Url) -> Answer<Self> {
        let mut names = url.path().split('/').filter(|name| !name.is_empty()).peekable();
        let mut server = url.clone();
        server.set_path(names.next_if(|name| name.parse::<u32>().is_ok()).unwrap_or_default());
        let prefix = names.map(|name| unescape(name) + "/").collect();
        let info = server.as_str().into_connection_info().map_err(trouble)?;
        let mut settings = info.redis_settings().clone().set_skip_set_lib_name();
        if let Some(password) = variables.text("REDISCLI_AUTH").filter(|_| url.password().is_none()) {
            settings = settings.set_password(password);
        }
        let client = Client::open(info.set_redis_settings(settings)).map_err(trouble)?;
        Ok(Self { client, prefix, idle: Mutex::default() })
    }

    fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    fn talk<T>(&self, act: impl FnOnce(&mut Connection) -> RedisResult<T>) -> Answer<T> {
        let connect = || {
            let connection = self.client.get_connection_with_timeout(PATIENCE)?;
            connection.set_read_timeout(Some(PATIENCE))?;
            connection.set_write_timeout(Some(PATIENCE)).map(|()| connection)
        };
        let idle = lock(&self.idle).pop();
        let mut connection = idle.map_or_else(connect, Ok).map_err(trouble)?;
        // If the server has closed this connection, it has closed the other idle ones too.
        let answer = act(&mut connection).inspect_err(|_| lock(&self.idle).clear()).map_err(trouble)?;
        lock(&self.idle).push(connection);
        Ok(answer)
    }

    fn ask<T: FromRedisValue>(&self, command: &Cmd) -> Answer<T> {
        self.talk(|connection| command.query(connection))
    }

    /// The key that holds when a listing first met this one.
    fn sighting(&self, key: &str) -> String {
        format!("{key}{SIGHTING}")
    }

    /// For how many seconds each key has been known, on a server that does not tell how long it has been idle. None does
    /// under an LFU policy.
    fn known_for(&self, keys: &[String]) -> Answer<Vec<Option<u64>>> {
        let (now, mut pipe) = (crate::store::now().as_secs(), redis::pipe());
        for sighting in keys.iter().map(|key| self.sighting(key)) {
            pipe.cmd("SET")
                .arg(&sighting)
                .arg(now)
                .arg("NX")
                .arg("EX")
                .arg(SIGHTINGS_LAST)
                .ignore()
                .cmd("GET")
                .arg(&sighting);
        }
        let times: Vec<Option<u64>> = self.talk(|connection| pipe.query(connection))?;
        Ok(times.into_iter().map(|time| now.checked_sub(time?)).collect())
    }

    /// Asks for a number about each key, all in one exchange.
    fn ask_each(&self, words: &[&str], keys: &[String]) -> Answer<Vec<Option<u64>>> {
        let mut pipe = redis::pipe();
        keys.iter().for_each(|key| _ = pipe.add_command(Cmd::new()).arg(words).arg(key));
        self.talk(|connection| pipe.query(connection))
    }
}

impl Backend for Redis {
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        // No object is empty, and this gives nothing for a key that is not there.
        let bytes: Vec<u8> = self.ask(cmd("GETRANGE").arg(self.key(name)).arg(0).arg(limit))?;
        if bytes.len() > limit { Err(Trouble::TooLarge) } else { Ok(Some(bytes).filter(|bytes| !bytes.is_empty())) }
    }

    fn has(&self, name: &str) -> Answer<bool> {
        self.ask(cmd("EXISTS").arg(self.key(name)))
    }

    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()> {
        self.ask(cmd("SET").arg(self.key(name)).arg(&bytes.to_bytes()[..]))
    }

    fn delete(&self, name: &str) -> Answer<()> {
        self.ask(cmd("DEL").arg(self.key(name)).arg(self.sighting(&self.key(name))))
    }

    fn list(&self, folder: &str) -> Answer<Vec<Listed>> {
        let escape = |letter| r"\*?[]".contains(letter).then_some('\\').into_iter().chain([letter]);
        let pattern: String = self.key(folder).chars().flat_map(escape).chain(['*']).collect();
        // A scan may give a key twice, and pages that are empty.
        let (mut cursor, mut seen, mut listed) = (0, foldhash::HashSet::default(), Vec::new());
        loop {
            let (next, mut keys): (u64, Vec<String>) =
                self.ask(cmd("SCAN").arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(1000))?;
            keys.retain(|key| !key.ends_with(SIGHTING) && seen.insert(key.clone()));
            if !keys.is_empty() {
                // Redis keeps no times, but a key is at least as old as it is idle. Only STRLEN ends that.
                let idle = self.ask_each(&["OBJECT", "IDLETIME"], &keys).or_else(|_| self.known_for(&keys));
                let idle = idle.unwrap_or_else(|_| vec![None; keys.len()]);
                let sizes =
                    self.ask_each(&["MEMORY", "USAGE"], &keys).or_else(|_| self.ask_each(&["STRLEN"], &keys))?;
                listed.extend(keys.iter().zip(sizes).zip(idle).map(|((key, size), idle)| Listed {
                    name: key.strip_prefix(&self.prefix).unwrap_or(key).into(),
                    size: size.unwrap_or(0),
                    modified: idle.and_then(|idle| SystemTime::now().checked_sub(Duration::from_secs(idle))),
                }));
            }
            cursor = next;
            if cursor == 0 {
                return Ok(listed);
            }
        }
    }
}
