//! An executor that does what `with.do` says to `with.target`, mostly things that it should not get away with.
//!
//! It is hermetic if `with.hermetic` is set, and otherwise has `echo` print what it found. With `with.early` it
//! acts in `fingerprint` too.

use ox_plugin_sdk::{About, Answer, ByteSlice, Command, Error, Executor, Fingerprint, Host, Job, Plugin, Result, Rule};
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, SystemTime};

static CALLS: AtomicU32 = AtomicU32::new(0);

pub struct Probe;

impl Plugin for Probe {
    fn about() -> About {
        About::new("probe", "Tries the limits of the sandbox")
    }
}

impl Executor for Probe {
    fn fingerprint(host: &dyn Host, rule: &Rule) -> Result<Fingerprint> {
        let mut fingerprint = Fingerprint::new();
        if rule.setting("early").is_some() {
            fingerprint = fingerprint.value("finding", look(host, rule)?);
        }
        if setting(rule, "do") == "key-file" {
            fingerprint = fingerprint.file(setting(rule, "target"));
        }
        Ok(if rule.setting("hermetic").is_some() { fingerprint.hermetic() } else { fingerprint })
    }

    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer> {
        let rule = job.rule();
        let (target, output) = (setting(&rule, "target"), job.only_output()?);
        let echo = Command::new("echo").stdout_to(&output);
        Ok(match setting(&rule, "do").as_str() {
            "spawn" => Command::new(target).arg("marker").into(),
            "set-up" => echo.set_up_with(Command::new(target).arg("marker")).into(),
            "stop-with" => echo.stop_with(Command::new(target).arg("marker")).into(),
            "worker" => Answer::Request { worker: Command::new(target).arg("marker"), payload: Vec::new() },
            "set-variable" => echo.variable(target, "set").into(),
            "stdin" => Command::new("cat").stdin_from(target).stdout_to(output).into(),
            "stdin-after" => {
                Command::new("cat").stdin_from(target).stdout_to(output).set_up_with(Command::new("meanwhile")).into()
            }
            "stdout" => echo.stdout_to(target).into(),
            "scratch" => echo.arg(job.scratch_file(&target, b"scratch")?).into(),
            "reads-file" => echo.arg(job.reads_file()).into(),
            "huge-command" => echo.arg(vec![b'x'; 80 << 20]).into(),
            "write" => job.write(target.as_bytes(), b"written").map(|()| Answer::Done)?,
            "folder" => job.create_folder(target.as_bytes()).map(|()| Answer::Done)?,
            "tree" => {
                job.write(&[&output[..], b"/deep/file.txt"].concat(), b"written")?;
                job.create_folder(&[&output[..], b"/empty"].concat()).map(|()| Answer::Done)?
            }
            "write-then-trap" => job.write(&output, b"half").map(|()| std::process::abort())?,
            "nothing" => Answer::Done,
            _ if rule.setting("hermetic").is_some() => {
                job.write(&output, &look(host, &rule)?).map(|()| Answer::Done)?
            }
            _ => echo.arg("-n").arg(look(host, &rule)?).into(),
        })
    }
}

/// The actions that need no job. Each gives what it found.
fn look(host: &dyn Host, rule: &Rule) -> Result<Vec<u8>> {
    let target = setting(rule, "target");
    Ok(match setting(rule, "do").as_str() {
        "read" => host.read(target.as_bytes())?,
        "list" => {
            host.entries(target.as_bytes())?.into_iter().flatten().flat_map(|entry| Vec::from(entry.name)).collect()
        }
        "read-often" => {
            let first = host.read(target.as_bytes())?;
            for _ in 0..1000 {
                let again = host.read(target.as_bytes()).unwrap_or_else(|_| first.clone());
                if again != first {
                    return Err(Error::new(format!("it read {} and {}", first.as_bstr(), again.as_bstr())));
                }
            }
            first
        }
        "list-folders" => {
            let folders = host.entries(target.as_bytes())?.into_iter().flatten().filter(|entry| entry.is_folder);
            folders.flat_map(|entry| Vec::from(entry.name)).collect()
        }
        "variable" => host.variable(&target).unwrap_or_default().into(),
        "find" => host.find_program(&target).unwrap_or_default().into(),
        "run" => host.run(&Command::default().args(target.split(' ')))?.stdout.into(),
        "std-read" => std::fs::read(target)?,
        "std-write" => std::fs::write(target, "written").map(|()| Vec::new())?,
        "std-variable" => std::env::var(target)?.into(),
        "connect" => std::net::TcpStream::connect(target).map(|_| Vec::new())?,
        "loop" => loop {
            black_box(());
        },
        "run-then-loop" => {
            host.run(&Command::new(target))?;
            loop {
                black_box(());
            }
        }
        "sleep" => {
            std::thread::sleep(Duration::from_secs(3600));
            Vec::new()
        }
        "allocate" => {
            let blocks: Vec<_> = (0..target.parse()?).map(|_: u32| black_box(vec![1u8; 1 << 20])).collect();
            blocks.len().to_string().into()
        }
        "recurse" => vec![recurse(0)],
        "trap" => std::process::abort(),
        "panic" => panic!("the probe panicked"),
        "print" => {
            println!("the probe's stdout");
            eprintln!("the probe's stderr");
            Vec::new()
        }
        "refuse" => return Err(Error::new("the probe refuses").hint("ask nicely")),
        "huge-error" => return Err(Error::new("x".repeat(80 << 20))),
        "chance" => {
            let calls = CALLS.fetch_add(1, Ordering::Relaxed);
            format!("{:?} {} {calls}", SystemTime::now(), RandomState::new().hash_one(0)).into()
        }
        _ => target.into(),
    })
}

fn recurse(depth: u8) -> u8 {
    if black_box(true) { black_box(recurse(depth.wrapping_add(1))) } else { depth }
}

fn setting(rule: &Rule, name: &str) -> String {
    rule.setting(name).map(|value| value.text.to_str_lossy().into_owned()).unwrap_or_default()
}

ox_plugin_sdk::export_executor!(Probe);
