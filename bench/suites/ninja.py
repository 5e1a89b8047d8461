"""`ox ninja` on real CMake projects and on a large generated manifest, beside Ninja alone and Ninja with ccache."""

import hashlib
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.measure import BenchError, execute, remove, settle, take_turns
from bench.projects import each, files, write
from bench.report import Report
from bench.settings import Settings

GENERATED_STEPS = 30_000


@dataclass(frozen=True)
class Builder:
    name: str
    program: Path
    options: list[str]  # for CMake
    cache: Path | None


@dataclass
class Project:
    """All builders use the same path in turn, so that their outputs can be compared."""

    settings: Settings
    sources: Path
    options: list[str]
    digests: set[str]

    @property
    def folder(self) -> Path:
        return self.settings.scratch / "build"

    def configure(self, builder: Builder) -> None:
        remove(self.folder)
        options = [f"-DCMAKE_MAKE_PROGRAM={builder.program}", *self.options, *builder.options]
        execute(["cmake", "-G", "Ninja", "-S", self.sources, "-B", self.folder, *options], self.settings.scratch)

    def build(self, builder: Builder) -> float:
        settle()
        seconds = execute([builder.program, "-j", str(self.settings.cores)], self.folder).seconds
        libraries = sorted(path for path in self.folder.rglob("lib*") if path.is_file())
        self.digests.add(hashlib.sha256(b"".join(path.read_bytes() for path in libraries)).hexdigest())
        if len(self.digests) > 1 or not libraries:
            raise BenchError(f"{builder.name} did not build what the other runs built")
        return seconds


def with_nothing_to_do(
    settings: Settings, builders: list[Builder], prepare: Callable[[Builder], Path], sign: str
) -> list[float]:
    """`prepare` leaves a finished build in a folder of the builder's own."""
    folders = {builder.name: prepare(builder) for builder in builders}

    def play(builder: Builder) -> float:
        return execute([builder.program], folders[builder.name]).saying(sign).seconds

    settle()
    return take_turns("nothing to do", builders, 3 * settings.runs, play)


def generated_manifest(steps: int) -> str:
    """Each source is copied, with a depfile that names a header. Each hundred copies are then joined."""
    sources = steps * 100 // 101
    rules = (
        'rule copy\n  command = cp $in $out && echo "$out: $in common.h" > $out.d\n  depfile = $out.d\n  deps = gcc\n'
    )
    rules += "rule join\n  command = cat $in > $out\n"
    copies = [f"build out/{number // 100}/{number}.o: copy src/{number}.c" for number in range(sources)]
    hundreds = [range(start, min(start + 100, sources)) for start in range(0, sources, 100)]
    joins = [f"build out/{some[0] // 100}.a: join " + each(f"out/{some[0] // 100}/@.o", some, " ") for some in hundreds]
    return rules + "\n".join([*copies, *joins, ""])


def run(settings: Settings, report: Report) -> None:
    """`ox ninja` on libuv, LAPACK and 30,000 generated steps, against Ninja and ccache"""
    installed, scratch = Path(os.environ["CARGO_TARGET_DIR"]), settings.scratch
    newest = installed / "conda/ninja/bin/ninja"
    (scratch / "ox-ninja").symlink_to(settings.ox)
    os.environ |= {"CCACHE_DIR": str(scratch / "ccache"), "CMAKE_POLICY_VERSION_MINIMUM": "3.5"}
    for name in ("CFLAGS", "FFLAGS", "LDFLAGS"):
        os.environ.pop(name, None)
    ox = Builder("ox", scratch / "ox-ninja", [], scratch / "cache/ox/ninja")
    ninja = Builder("Ninja", newest if newest.exists() else Path(shutil.which("ninja") or "ninja"), [], None)
    ccache = Builder("ccache", ninja.program, ["-DCMAKE_C_COMPILER_LAUNCHER=ccache"], scratch / "ccache")
    libuv = Project(settings, installed / "sources/libuv1", [], set())

    def again(builder: Builder) -> float:
        libuv.configure(builder)
        return libuv.build(builder)

    def cold(builder: Builder) -> float:
        remove(*filter(None, [builder.cache]))
        return again(builder)

    def lapack(builder: Builder) -> Path:
        folder = scratch / f"lapack-{builder.name}"
        options = [f"-DCMAKE_MAKE_PROGRAM={builder.program}", "-DBUILD_TESTING=OFF", "-DCMAKE_BUILD_TYPE=Debug"]
        execute(["cmake", "-G", "Ninja", "-S", installed / "sources/lapack", "-B", folder, *options], scratch)
        execute([builder.program], folder)
        return folder

    steps = settings.sources or GENERATED_STEPS

    def generated(builder: Builder) -> Path:
        project = files("src/@.c", steps, "@\n") | {"common.h": "", "build.ninja": generated_manifest(steps)}
        folder = write(scratch / f"generated-{builder.name}", project)
        execute([builder.program], folder)
        return folder

    cold_ox, cold_ninja, cold_ccache = take_turns("libuv, cold", [ox, ninja, ccache], settings.runs, cold)
    warm_ox, warm_ccache = take_turns("libuv, again", [ox, ccache], settings.runs, again)
    # Four of its edges test the compiler, and run every time.
    lapack_ox, lapack_ninja = with_nothing_to_do(settings, [ox, ninja], lapack, "[4/4] ")
    generated_ox, generated_ninja = with_nothing_to_do(settings, [ox, ninja], generated, "ninja: no work to do.")
    version = execute([ninja.program, "--version"], scratch).output.strip()
    report.comparison(
        f"`ox ninja` against Ninja {version}: medians of {settings.runs} runs, or of {3 * settings.runs}.",
        [
            ("libuv, cold", cold_ox, "Ninja", cold_ninja, 1.1),
            ("libuv, cold", cold_ox, "a cold ccache", cold_ccache, 1),
            ("libuv, after `rm -r build`", warm_ox, "a warm ccache", warm_ccache, 0.5),
            ("LAPACK, nothing to do", lapack_ox, "Ninja", lapack_ninja, 1),
            (f"{steps:,} generated steps, nothing to do", generated_ox, "Ninja", generated_ninja, 1),
        ],
    )
