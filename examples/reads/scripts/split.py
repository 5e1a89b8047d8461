"""split.py LENGTH READS FOLDER: writes one file for each barcode, which is what a read starts with."""

import sys
from pathlib import Path


def main() -> None:
    length, reads, folder = sys.argv[1:]
    Path(folder).mkdir()
    for read in zip(*[iter(Path(reads).read_text().splitlines())] * 4):
        with open(Path(folder, f"{read[1][: int(length)]}.fq"), "a") as file:
            file.writelines(f"{line}\n" for line in read)


if __name__ == "__main__":
    main()
