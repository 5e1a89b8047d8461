"""Generated projects. Each is written for ox and for Ninja, with the same commands, in each tool's usual style."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

FOLDER_SIZE = 100
ITEMS = [f"f{number:02}" for number in range(FOLDER_SIZE)]

NINJA_RULES = """\
rule upper
  command = tr a-z A-Z < $in > $out
rule copy
  command = cp $in $out
rule join
  command = cat $in > $out
"""

# Make would otherwise search its built-in rules for a way to make each source.
MAKE_RULES = """\
MAKEFLAGS += --no-builtin-rules
out/all.txt: $(folders:%=out/%.cat)
\tcat $^ > $@
$(folders:%=out/%.cat): out/%.cat: $(addprefix out/%/,$(items:=.copy))
\tcat $^ > $@
names := $(foreach folder,$(folders),$(addprefix out/$(folder)/,$(items)))
$(names:=.copy): %.copy: %.up
\tcp $< $@
$(names:=.up): out/%.up: src/%.txt | $(folders:%=out/%)
\ttr a-z A-Z < $< > $@
$(folders:%=out/%):
\t@mkdir -p $@
"""

SNAKEMAKE_RULES = """\
rule total:
    input: expand("out/{folder}.cat", folder=folders)
    output: "out/all.txt"
    shell: "cat {input} > {output}"
rule folder:
    input: expand("out/{{folder}}/{item}.copy", item=items)
    output: "out/{folder}.cat"
    shell: "cat {input} > {output}"
rule copy:
    input: "out/{folder}/{item}.up"
    output: "out/{folder}/{item}.copy"
    shell: "cp {input} {output}"
rule upper:
    input: "src/{folder}/{item}.txt"
    output: "out/{folder}/{item}.up"
    shell: "tr a-z A-Z < {input} > {output}"
"""


class Graph(Protocol):
    """Sources lie below src/, and outputs below out/."""

    @property
    def jobs(self) -> int: ...

    def sources(self) -> list[str]: ...

    def oxymakefile(self) -> Iterator[str]: ...

    def ninja_file(self) -> Iterator[str]: ...


class Checked(Graph, Protocol):
    """A graph whose outputs are known."""

    def expected(self, root: Path) -> Iterator[tuple[str, bytes]]: ...


def write_project(graph: Graph, root: Path) -> Path:
    # No two sources are equal, or a cache could store one for all.
    write_files(root, ((source, f"this is {source}, a small source file\n".encode() * 4) for source in graph.sources()))
    (root / "Oxymakefile.toml").write_text("\n".join(graph.oxymakefile()) + "\n")
    (root / "build.ninja").write_text("\n".join(graph.ninja_file()) + "\n")
    return root


def write_files(root: Path, files: Iterable[tuple[str, bytes]]) -> None:
    for name, content in files:
        try:
            (root / name).write_bytes(content)
        except FileNotFoundError:
            (root / name).parent.mkdir(parents=True)
            (root / name).write_bytes(content)


@dataclass(frozen=True)
class Reference:
    """Each source goes through `tr` and then `cp`; one `cat` joins each folder, and a last one joins the folders."""

    source_count: int

    @property
    def folders(self) -> list[str]:
        return [f"d{number:02}" for number in range(self.source_count // FOLDER_SIZE)]

    @property
    def jobs(self) -> int:
        return 2 * self.source_count + len(self.folders) + 1

    def sources(self) -> list[str]:
        return [f"src/{folder}/{item}.txt" for folder in self.folders for item in ITEMS]

    def oxymakefile(self) -> Iterator[str]:
        yield f"[config]\nfolders = {json.dumps(self.folders)}\nitems = {json.dumps(ITEMS)}"
        yield '[rule.all]\ninput = "out/all.txt"'
        yield rule("upper", "src/{folder}/{item}.txt", "out/{folder}/{item}.up", "tr a-z A-Z < {input} > {output}")
        yield rule("copy", "out/{folder}/{item}.up", "out/{folder}/{item}.copy", "cp {input} {output}")
        yield rule("folder", "out/{folder}/{item}.copy", "out/{folder}.cat", "cat {input} > {output}")
        yield rule("total", "out/{folder}.cat", "out/all.txt", "cat {input} > {output}")

    def ninja_file(self) -> Iterator[str]:
        yield NINJA_RULES
        for folder in self.folders:
            for item in ITEMS:
                yield f"build out/{folder}/{item}.up: upper src/{folder}/{item}.txt"
                yield f"build out/{folder}/{item}.copy: copy out/{folder}/{item}.up"
            yield f"build out/{folder}.cat: join " + " ".join(f"out/{folder}/{item}.copy" for item in ITEMS)
        yield "build out/all.txt: join " + " ".join(f"out/{folder}.cat" for folder in self.folders)

    def makefile(self) -> str:
        return f"folders := {' '.join(self.folders)}\nitems := {' '.join(ITEMS)}\n{MAKE_RULES}"

    def snakefile(self) -> str:
        return f"folders = {self.folders}\nitems = {ITEMS}\n{SNAKEMAKE_RULES}"

    def expected(self, root: Path) -> Iterator[tuple[str, bytes]]:
        """Every output, with the bytes that the sources now in `root` call for."""
        total = []
        for folder in self.folders:
            parts = [(root / f"src/{folder}/{item}.txt").read_bytes().upper() for item in ITEMS]
            for item, part in zip(ITEMS, parts, strict=True):
                yield f"out/{folder}/{item}.up", part
                yield f"out/{folder}/{item}.copy", part
            yield f"out/{folder}.cat", b"".join(parts)
            total += parts
        yield "out/all.txt", b"".join(total)


@dataclass(frozen=True)
class Chains:
    """Chains 100 jobs deep. A job digests the one before, its own source, and ten of 100 shared headers.

    As with a compiler, the tools learn of the headers from a depfile. No command can do without a shell.
    """

    source_count: int

    COMMAND = 'set -- HEADERS && cat INPUT "$@" | md5sum > OUTPUT && echo "OUTPUT: $*" > OUTPUT.d'

    @property
    def chains(self) -> list[str]:
        return [f"c{number:02}" for number in range(self.source_count // FOLDER_SIZE)]

    @property
    def jobs(self) -> int:
        return self.source_count + 1

    def sources(self) -> list[str]:
        """The middle one, which a race edits, is halfway down a chain."""
        own = [f"src/{chain}/{item}.txt" for item in ITEMS for chain in self.chains]
        headers = [f"src/include/{item}.h" for item in ITEMS]
        return headers[:50] + own + headers[50:]

    def steps(self, chain: str) -> Iterator[tuple[list[str], list[str], str]]:
        """Each job's inputs, headers and output."""
        before: list[str] = []
        for depth, item in enumerate(ITEMS):
            headers = [f"src/include/{ITEMS[(depth + 7 * number) % FOLDER_SIZE]}.h" for number in range(10)]
            yield [*before, f"src/{chain}/{item}.txt"], headers, f"out/{chain}/{item}.sum"
            before = [f"out/{chain}/{item}.sum"]

    def oxymakefile(self) -> Iterator[str]:
        yield f'[config]\nchains = {json.dumps(self.chains)}\n[rule.all]\ninput = "out/all.txt"'
        command = self.COMMAND.replace("INPUT", "{input}").replace("OUTPUT", "{output}")
        for item, (inputs, headers, output) in zip(ITEMS, self.steps("{chain}"), strict=True):
            yield f'[rule.{item}]\ninput = {json.dumps(inputs)}\noutput = "{output}"\ndepfile = "{output}.d"'
            yield f"shell = {json.dumps(command.replace('HEADERS', ' '.join(headers)))}"
        yield rule("total", f"out/{{chain}}/{ITEMS[-1]}.sum", "out/all.txt", "cat {input} > {output}")

    def ninja_file(self) -> Iterator[str]:
        command = self.COMMAND.replace("$", "$$").replace("INPUT", "${in}").replace("OUTPUT", "${out}")
        yield NINJA_RULES
        yield f"rule step\n  command = {command.replace('HEADERS', '$headers')}\n  depfile = $out.d\n  deps = gcc"
        for chain in self.chains:
            for inputs, headers, output in self.steps(chain):
                yield f"build {output}: step {' '.join(inputs)}\n  headers = {' '.join(headers)}"
        yield "build out/all.txt: join " + " ".join(f"out/{chain}/{ITEMS[-1]}.sum" for chain in self.chains)

    def expected(self, root: Path) -> Iterator[tuple[str, bytes]]:
        files = {source: (root / source).read_bytes() for source in self.sources()}
        for chain in self.chains:
            for inputs, headers, output in self.steps(chain):
                digest = hashlib.md5(b"".join(files[name] for name in inputs + headers)).hexdigest()
                files[output] = f"{digest}  -\n".encode()
                yield output, files[output]
        yield "out/all.txt", b"".join(files[f"out/{chain}/{ITEMS[-1]}.sum"] for chain in self.chains)


@dataclass(frozen=True)
class ManyRules:
    """Rules with a wildcard and two jobs each. Trying every pattern on every path would be quadratic."""

    rules: int

    @property
    def jobs(self) -> int:
        return self.rules * len(self.sources())

    def sources(self) -> list[str]:
        return [f"src/{item}.txt" for item in ITEMS[:2]]

    def oxymakefile(self) -> Iterator[str]:
        outputs = [f"out/r{number}/{{item}}.txt" for number in range(self.rules)]
        yield f"[config]\nitems = {json.dumps(ITEMS[:2])}\n[rule.all]\ninput = {json.dumps(outputs, indent=2)}"
        for number, output in enumerate(outputs):
            yield rule(f"r{number}", "src/{item}.txt", output, "cp {input} {output}")

    def ninja_file(self) -> Iterator[str]:
        for number in range(self.rules):
            yield f"rule r{number}\n  command = cp $in $out"
            for source in self.sources():
                yield f"build out/r{number}/{Path(source).name}: r{number} {source}"


def rule(name: str, source: str, output: str, command: str) -> str:
    return f'[rule.{name}]\ninput = "{source}"\noutput = "{output}"\nshell = "{command}"'
