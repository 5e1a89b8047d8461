"""What the command line hands to a suite."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    ox: Path
    scratch: Path  # an empty folder, removed afterwards
    runs: int
    cores: int
    sources: int | None  # None leaves the size to the suite
    steps: int
    megabytes: int
    cases: list[str]  # of a race
    chart: Path | None
