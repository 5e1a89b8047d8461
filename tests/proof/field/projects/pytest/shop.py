import os
from pathlib import Path


def label() -> str:
    return f"red {Path('vendor/name.txt').read_text().strip()} {os.environ['FLAVOR']}"
