"""The Python side of the `python` executor. It travels inside each request, so users install nothing.

`fingerprint` says what a rule's code means, without running it: `finder` locates modules, `source` splits them into
statements, `reach` follows names, `effects` tells which statements count unnamed, and `normal` encodes them.
`call` and `program` run a job, from the files that `snapshot` checked. `worker` keeps an interpreter warm for both.
`formats` has the codecs, with `plain` for JSON and YAML and `tables` for DataFrames. `losses` warns of what they lose.

The Python package `ox` has this folder as `ox._rules`. It applies the same fingerprinter to code that is already loaded.
"""
