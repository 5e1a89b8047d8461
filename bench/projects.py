"""Writes small projects from templates."""

import json
from collections.abc import Iterable
from pathlib import Path

WORKFLOW = "Oxymakefile.toml"

Files = dict[str, str | Path]  # a path stands for a link


def each(template: str, numbers: Iterable[int], between: str = "\n") -> str:
    """`@` is the number, and `^^` the one before it."""
    return between.join(template.replace("@", str(number)).replace("^^", str(number - 1)) for number in numbers)


def listed(template: str, size: int) -> str:
    return json.dumps([template.replace("@", str(number)) for number in range(size)])


def files(name: str, size: int, text: str = "") -> Files:
    return {name.replace("@", str(number)): each(text, [number]) for number in range(size)}


def write(root: Path, project: Files) -> Path:
    for name, content in project.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, Path):
            (root / name).symlink_to(content)
        else:
            (root / name).write_text(content)
    return root
