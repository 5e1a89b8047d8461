"""The part of the Snakefile front end that runs beside Snakemake, in the user's interpreter.

`requests` takes what `ox` asks. `plan` and `describe` turn Snakemake's job graph into a plan, while `observe` notes
what that rests on. `reach`, `values` and `scripts` say what code a job is keyed on, and `hidden` and `named` which
undeclared files. `work` runs the jobs that are no plain commands. Only `api` touches what is private to Snakemake. The
links lead to modules of the `python` plugin.
"""
