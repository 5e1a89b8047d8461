"""What the user's interpreter is started with. `requests.main` takes the arguments."""

import sys

# No file beside this one may stand in for a module of the user's.
import _ox_snakemake

del sys.path[0]
if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(f"error: Snakemake 9 needs Python 3.11 or later, and `{sys.executable}` is older")

sys.exit(__import__(_ox_snakemake.__name__ + ".requests", fromlist=["main"]).main(sys.argv[1:]))
