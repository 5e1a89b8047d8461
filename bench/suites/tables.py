"""Planning from a table with look-ups, against as many jobs with the same files from plain lists."""

import json
from pathlib import Path

from bench.measure import BenchError, execute, settle, take_turns
from bench.report import Report, duration
from bench.settings import Settings

ROWS = 100_000
UNITS = 4
LIMIT = 2

RULES = """
[rule.all]
input = "merged/{sample}.fq"

[rule.merge]
input = "trimmed/{sample}-{unit}.fq"
output = "merged/{sample}.fq"
shell = "cat {input} > {output}"

[rule.trim]
output = "trimmed/{sample}-{unit}.fq"
shell = "trim {params.group} {input} > {output}"
"""

FROM_TABLE = """input = { r1 = "{units.fq1}", r2 = "{units.fq2?}" }
params = { group = "{units.condition}" }

[table.units]
source = "units.tsv"
key = ["sample", "unit"]
"""

FROM_LISTS = f"""input = {{ r1 = "raw/{{sample}}/{{unit}}_1.fq", r2 = "raw/{{sample}}/{{unit}}_2.fq" }}
params = {{ group = "fed" }}

[config]
samples = {{ source = "units.tsv", key = "sample" }}
units = {list(range(UNITS))}
"""


def write_project(root: Path, samples: int) -> None:
    rows = ["sample\tunit\tcondition\tfq1\tfq2\n"]
    for sample in (f"s{number}" for number in range(samples)):
        (root / "raw" / sample).mkdir(parents=True)
        for unit in range(UNITS):
            reads = [f"raw/{sample}/{unit}_{mate}.fq" for mate in (1, 2)]
            for file in reads:
                (root / file).touch()
            rows.append("\t".join([sample, str(unit), "fed", *reads]) + "\n")
    (root / "units.tsv").write_text("".join(rows))
    (root / "table.toml").write_text(RULES + FROM_TABLE)
    (root / "lists.toml").write_text(RULES + FROM_LISTS)


def run(settings: Settings, report: Report) -> None:
    """planning from a table with look-ups (default: 100,000 rows)"""
    samples, root = (settings.sources or ROWS) // UNITS, settings.scratch / "tables"
    jobs, files = samples * (UNITS + 1), ["table.toml", "lists.toml"]
    write_project(root, samples)
    for file in files:
        found = json.loads(execute([settings.ox, "plan", "--json", "-f", file], root).output)["job_count"]
        if found != jobs:
            raise BenchError(f"{file} gives {found} jobs, not {jobs}")
    settle()
    table, lists = take_turns(
        "planning", files, settings.runs, lambda file: execute([settings.ox, "plan", "-f", file], root).seconds
    )
    rows = [
        [
            f"a table of {samples * UNITS:,} rows",
            duration(table),
            f"{table / lists:.2f}",
            report.target(table / lists, LIMIT),
        ],
        ["lists", duration(lists), "1.00", "-"],
    ]
    caption = f"`ox plan` of {jobs:,} jobs: medians of {settings.runs} runs."
    report.table(caption, ["Jobs from", "Time", "Ratio", "At most"], rows)
