//! A workspace beside a Slurm of its own, which listens on loopback and ends with the test.

use crate::support::{Outcome, Running, Workspace, have, skip};
use rustix::process::{Pid, Signal, kill_process};
use std::ffi::OsString;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

const CONF: &str = "
ClusterName=test
MaxJobCount=20000
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=10
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
KillWait=2
MessageTimeout=5
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
StateSaveLocation=HERE/state
SlurmdSpoolDir=HERE/spool
SlurmctldPidFile=HERE/slurmctld.pid
SlurmdPidFile=HERE/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=4000
PartitionName=main Nodes=localhost Default=YES
PartitionName=other Nodes=localhost
PartitionName=short Nodes=localhost MaxTime=10
PartitionName=shut Nodes=localhost State=DOWN
";

pub struct Slurm {
    ws: Workspace,
    pub variables: Vec<(&'static str, OsString)>,
    /// The controller is the last.
    daemons: Vec<Child>,
}

/// Below the range that the kernel hands out, so that no other test is given it before Slurm has bound it.
fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100) as u16 * 100;
    let mut ports = std::iter::repeat_with(|| first + NEXT.fetch_add(1, Relaxed));
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

impl Slurm {
    pub fn new(workflow: &str) -> Option<Self> {
        Self::in_folder("ws", workflow)
    }

    pub fn in_folder(name: &str, workflow: &str) -> Option<Self> {
        if !["slurmctld", "slurmd", "sbatch", "unshare"].into_iter().all(have) {
            return None;
        }
        if !Command::new("unshare").args(["--uts", "true"]).output().unwrap().status.success() {
            skip("only root can start Slurm");
            return None;
        }
        let ws = Workspace::empty_in(&std::env::temp_dir(), name);
        let pace = if workflow.contains("executor.slurm") { "" } else { "executor.slurm.poll_interval = '200ms'\n" };
        ws.write("Oxymakefile.toml", format!("{pace}{workflow}"));
        ws.sh("mkdir -p ../slurm/{state,spool} ../bin");
        let (here, ports) = (ws.outside("slurm"), format!("SlurmctldPort={}\nSlurmdPort={}", free_port(), free_port()));
        ws.write(here.join("slurm.conf"), ports + &CONF.replace("HERE", here.to_str().unwrap()));
        let path = format!("{}:{}", ws.outside("bin").display(), std::env::var("PATH").unwrap());
        let variables = vec![("SLURM_CONF", here.join("slurm.conf").into()), ("PATH", path.into())];
        let mut slurm = Self { ws, variables, daemons: Vec::new() };
        slurm.start_daemon("slurmctld");
        slurm.wait_until("the controller", || slurm.tool("scontrol ping").contains("is UP"));
        slurm.start_daemon("slurmd");
        slurm.daemons.reverse();
        slurm.wait_until("the node", || slurm.tool("sinfo -h -p main -o %T") == "idle\n");
        Some(slurm)
    }

    /// A daemon listens on the address of its machine's name, so it gets a name that leads to loopback.
    pub fn start_daemon(&mut self, name: &str) {
        let log = std::fs::File::create(self.outside(format!("slurm/{name}.log"))).unwrap();
        let mut command = self.command("unshare");
        command.args(["--uts", "sh", "-c", &format!("hostname localhost && exec {name} -D")]);
        command.env("SLURM_CONF", self.outside("slurm/slurm.conf")).stdin(Stdio::null());
        self.daemons.push(command.stdout(Stdio::null()).stderr(log).spawn().unwrap());
    }

    pub fn stop_controller(&mut self) {
        let mut controller = self.daemons.pop().unwrap();
        // It saves its state on this signal.
        kill_process(Pid::from_child(&controller), Signal::TERM).unwrap();
        controller.wait().unwrap();
    }

    /// What a line of shell prints, with this Slurm's own commands.
    pub fn tool(&self, line: &str) -> String {
        let mut command = self.command("bash");
        let output = command.args(["-c", line]).env("SLURM_CONF", self.outside("slurm/slurm.conf")).output().unwrap();
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Every job that it has had, in order, in a format of `squeue`.
    pub fn jobs(&self, format: &str) -> Vec<String> {
        self.tool(&format!("squeue -h -r -t all -S i -o '{format}'")).lines().map(String::from).collect()
    }

    #[track_caller]
    pub fn wait_for_states(&self, states: &[&str]) {
        self.wait_until(&format!("{states:?}"), || self.jobs("%T") == states);
    }

    /// Puts a bash script before a command, for `ox` alone. `$real` is the command, and its calls are noted.
    pub fn intercept(&self, name: &str, script: &str) {
        let real = self.sh(&format!("command -v {name}"));
        let calls = self.outside(format!("{name}.calls"));
        let text = format!("#!/bin/bash\nreal={real}echo \"$@\" | head -1 >> '{}'\n{script}\n", calls.display());
        // Written by another process: a file that this one holds open while it forks cannot be executed.
        self.write("../source", text);
        self.sh(&format!("install ../source ../bin/{name}"));
    }

    pub fn start(&self, args: &str) -> Running {
        self.ws.start_with(args, |command| command.envs(self.variables.iter().cloned()))
    }

    pub fn ox(&self, args: &str) -> Outcome {
        self.start(args).wait()
    }

    /// The files of this name in the journal.
    pub fn journal(&self, name: &str) -> usize {
        self.tool(&format!("find .oxymake/submitted -name {name}")).lines().count()
    }
}

impl std::ops::Deref for Slurm {
    type Target = Workspace;

    fn deref(&self) -> &Workspace {
        &self.ws
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        // Jobs outlive their daemons.
        self.tool(
            "touch ../go; timeout 20 sh -c 'scancel --user=root; while squeue -h | grep -q .; do sleep 0.1; done'",
        );
        for daemon in &mut self.daemons {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
    }
}
