"""The Python side of the `python` executor. It travels inside each request, so users install nothing.

`fingerprint` says what a rule's code means, without running it: `finder` locates modules, `source` splits them into
statements, `reach` follows names, `effects` tells which statements count unnamed, and `normal` encodes them.
`call` and `program` run a job, from the files that `snapshot` checked. `worker` keeps an interpreter warm for both.
`formats` has the codecs, with `plain` for JSON and YAML and `tables` for DataFrames. `losses` warns of what they lose.

The Python package `ox` links to the fingerprinter and the codecs from `ox._rules`, and applies them to loaded code.
"""
