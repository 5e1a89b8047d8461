"""The fingerprinter and the codecs of `call` rules. Each file here is a link to the one in the `python` plugin."""
