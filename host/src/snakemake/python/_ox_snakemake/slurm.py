"""From the resources that Snakemake's Slurm plugin knows to what the `slurm` plugin of `ox` takes."""

from __future__ import annotations

import json
import shlex
from collections.abc import Mapping
from typing import Any

_FLAGS = {
    "runtime": "time",
    "slurm_partition": "partition",
    "slurm_account": "account",
    "qos": "qos",
    "slurm_qos": "qos",
    "constraint": "constraint",
    "nodes": "nodes",
    "tasks": "ntasks",
    "tasks_per_node": "ntasks-per-node",
    "tasks_per_gpu": "ntasks-per-gpu",
    "gres": "gres",
    "slurm_cluster": "clusters",
    "clusters": "clusters",
    "cluster": "clusters",
}


def request(resources: Mapping[str, Any], threads: int) -> list[tuple[str, str]]:
    """Resources by the names that the plugin knows. `ox.flags` is a list of flags for `sbatch`, in JSON."""
    given = {name: str(value) for name, value in resources.items() if value not in (None, "", 0)}
    flags = [f"--{flag}={given[name]}" for name, flag in _FLAGS.items() if name in given]
    if "gpu" in given or "gpu_model" in given:
        flags.append("--gpus=" + ":".join(filter(None, [given.get("gpu_model"), given.get("gpu", "1")])))
    if "mem_mb_per_cpu" in given:
        flags.append(f"--mem-per-cpu={given['mem_mb_per_cpu']}M")
    elif "mem_mb" in given:
        flags.append(f"--mem={given['mem_mb']}M")
    name, flag = ("cpus_per_gpu", "cpus-per-gpu") if "cpus_per_gpu" in given else ("cpus_per_task", "cpus-per-task")
    # A negative count leaves the choice to Slurm.
    if not (count := given.get(name, str(threads))).startswith("-"):
        flags.append(f"--{flag}={count}")
    # Older versions of the plugin wanted the flags in a second pair of quotes.
    extra = shlex.split(given.get("slurm_extra", ""))
    if len(extra) == 1 and " -" in extra[0]:
        extra = shlex.split(extra[0])
    return [("ox.flags", json.dumps(flags + extra))]
