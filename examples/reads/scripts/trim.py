"""trim.py ADAPTER MIN_LENGTH OUTPUT READS [MATES]

Cuts each read at the adapter, and drops short reads with their mates.
"""

import sys
from pathlib import Path


def trimmed(path: str, adapter: str) -> list[list[str]]:
    lines = Path(path).read_text().splitlines()
    reads = []
    for name, bases, _, qualities in zip(*[iter(lines)] * 4):
        kept = bases.partition(adapter)[0]
        reads.append([name, kept, "+", qualities[: len(kept)]])
    return reads


def main() -> None:
    adapter, min_length, output, *inputs = sys.argv[1:]
    with open(output, "w") as file:
        for mates in zip(*(trimmed(path, adapter) for path in inputs)):
            if all(len(read[1]) >= int(min_length) for read in mates):
                file.writelines(f"{line}\n" for read in mates for line in read)


if __name__ == "__main__":
    main()
