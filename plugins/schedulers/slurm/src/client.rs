//! Calling Slurm's commands: with which variables, and on which cluster.

use ox_plugin_sdk::{ByteSlice, Command, Error, Host, Output, Result};

/// Runs `sbatch` with the user's settings. If `ox` is itself in an allocation, the variables that describe that one go:
/// `srun` would take them for requests. They are those under OUTPUT ENVIRONMENT VARIABLES in Slurm's manuals.
const FOR_SBATCH: &str = r#"step=${SLURM_STEP_ID-}
[ -z "${SLURM_JOB_ID-}${SLURM_JOBID-}" ] || for name in $(env | sed -nE 's/^(SLURMD?_[A-Za-z0-9_]*)=.*/\1/p'); do
  case ${name#SLURM_} in
    SLURMD_* | JOB_* | JOBID | ARRAY_* | STEP* | HET_* | PACK_* | NTASKS* | NPROCS | NNODES | NODE* | PROCID | LOCALID | \
      GTIDS | TASK* | CPUS_* | MEM_PER_* | GPUS* | TRES_* | THREADS_PER_CORE | DISTRIBUTION | TOPOLOGY_* | SUBMIT_* | \
      SRUN_* | LAUNCH_* | PTY_* | PMI* | RLIMIT_* | PRIO_PROCESS | UMASK | CLUSTER_NAME | WORKING_CLUSTER | \
      RESTART_COUNT | EXPORT_ENV | GET_USER_ENV | SCRIPT_CONTEXT | OVERCOMMIT | SHARDS_ON_NODE) unset "$name" ;;
    CPU_BIND* | MEM_BIND*) [ -z "$step" ] || unset "$name" ;;
  esac
done
unset SBATCH_ARRAY_INX SBATCH_WAIT CUDA_VISIBLE_DEVICES
exec "$@""#;

/// Runs a command without the variables that would hide jobs from it. `$0` names the cluster, or is `.` for this one,
/// or `?` for those that `sbatch` would use. Without `--user`, `squeue` fetches every job of the cluster. It takes
/// root's id for none, so root asks for one job or array at a time, unless there are many.
const FOR_OTHERS: &str = r#"for name in $(env | sed -nE 's/^((SQUEUE|SCANCEL|SACCT)_[A-Za-z0-9_]*)=.*/\1/p'); do unset "$name"; done
case $0 in .) clusters= ;; \?) clusters=${SLURM_CLUSTERS:-${SBATCH_CLUSTERS-}} ;; *) clusters=$0 ;; esac
unset SLURM_CLUSTERS
program=$1; shift
[ "$program" != squeue ] || set -- --user="$(id -u)" "$@"
set -- "$program" ${clusters:+--clusters="$clusters"} "$@"
for last; do :; done
case "$*" in *" --user=0 "*--jobs=*,*) ids=$(echo "${last#--jobs=}" | tr , ' ') ;; *) exec "$@" ;; esac
[ "$(echo "$ids" | wc -w)" -le 64 ] || exec "$@"
for word; do shift; [ "$word" = "$last" ] || set -- "$@" "$word"; done
for id in $ids; do
  { said=$("$@" --jobs="$id" 2>&1 >&3); } 3>&1 || case $said in *"Invalid job id"*) ;; *) echo "$said" >&2; exit 1 ;; esac
done"#;

/// What Slurm's commands say when the controller is away or too busy.
const OUTAGES: [&str; 8] = [
    "Unable to contact slurm controller",
    "Socket timed out",
    "Zero Bytes were transmitted",
    "Connection refused",
    "Connection reset",
    "Transport endpoint is not connected",
    "temporarily unavailable",
    "standby mode",
];

pub enum Cluster<'a> {
    /// The name in a ticket. An empty one stands for the cluster of this machine.
    Named(&'a str),
    /// Those in the flags, if any, or else those in the user's variables.
    AsForSbatch(Option<&'a str>),
}

pub fn command(host: &dyn Host, program: &str, cluster: Cluster) -> Result<Command> {
    let hint = "run ox on a machine that can submit jobs, such as the cluster's login node";
    host.require_program(program).map_err(|error| error.hint(hint))?;
    let cluster = match cluster {
        Cluster::Named("") => ".",
        Cluster::Named(name) | Cluster::AsForSbatch(Some(name)) => name,
        Cluster::AsForSbatch(None) => "?",
    };
    Ok(Command::new("sh").args(["-c", if program == "sbatch" { FOR_SBATCH } else { FOR_OTHERS }, cluster, program]))
}

pub fn is_outage(output: &Output) -> bool {
    OUTAGES.iter().any(|text| output.stderr.contains_str(text))
}

pub fn failure(program: &str, output: &Output) -> Error {
    let said = output.stderr.to_str_lossy().replace(&format!("{program}: error: "), "");
    Error::new(format!("`{program}` failed: {}", said.trim().replace('\n', "; ")))
}
