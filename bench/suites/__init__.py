"""One module for each suite. To add one, write its `run` function and list it here."""

from collections.abc import Callable

from bench.report import Report
from bench.settings import Settings
from bench.suites import (
    cache,
    costs,
    data,
    growth,
    library,
    lua,
    million,
    ninja,
    plan,
    plugins,
    python,
    race,
    remote,
    snakefile,
    start,
    stop,
    tables,
    tracing,
    tracked,
)

SUITES: dict[str, Callable[[Settings, Report], None]] = {
    "race": race.reference,
    "large": race.large,
    "chains": race.chains,
    "peers": race.peers,
    "million": million.run,
    "lua": lua.run,
    "ninja": ninja.run,
    "snakefile": snakefile.run,
    "start": start.run,
    "stop": stop.run,
    "data": data.run,
    "costs": costs.run,
    "plan": plan.run,
    "tables": tables.run,
    "growth": growth.run,
    "plugins": plugins.run,
    "python": python.run,
    "library": library.run,
    "cache": cache.run,
    "remote": remote.run,
    "tracked": tracked.run,
    "tracing": tracing.run,
}
