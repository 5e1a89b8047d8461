"""Each test has a folder of its own. `tests/python/package.rs` runs these with `ox` on PATH."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

# A function notes its runs in a file, which is no part of its key.
NOTE = 'def note(what):\n    with open("ran", "a") as file:\n        file.write(f"{what}\\n")\n'


class Folder:
    def __init__(self, path):
        self.path = path
        self.write("notes.py", NOTE)

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))

    def edit(self, name, old, new):
        text = (self.path / name).read_text()
        assert old in text
        (self.path / name).write_text(text.replace(old, new))

    def ran(self):
        """What has run since this was last asked."""
        log = self.path / "ran"
        lines = log.read_text().splitlines() if log.exists() else []
        log.unlink(missing_ok=True)
        return lines

    def start(self, *arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen([sys.executable, "-B", *arguments], cwd=self.path, text=True, **pipes, **options)

    def python(self, *arguments, warns=None, **options):
        out, err = (process := self.start(*arguments, **options)).communicate(timeout=120)
        assert process.returncode == 0, out + err
        assert warns in err if warns else not err, err
        return out.strip()

    def main(self, **options):
        """What `main.py` prints, and what ran."""
        return self.python("main.py", **options), self.ran()

    def ox(self, *arguments, code=0):
        done = subprocess.run(["ox", *arguments], cwd=self.path, capture_output=True, timeout=120)
        assert done.returncode == code, done.stderr
        return (done.stdout + done.stderr).decode(errors="replace")

    def blobs(self, cache=".oxymake/cache"):
        return sorted((self.path / cache).glob("??/*"))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("OX_")]:
        monkeypatch.delenv(name)
    return Folder(Path(tmp_path))
