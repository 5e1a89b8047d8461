"""Framing and hashing for the encoding of values."""

from __future__ import annotations

import hashlib
import os
import threading

# An encoding that is longer than this is replaced by its digest.
LONGEST = 256
# A buffer is hashed in pieces of this size, side by side. The size is part of every key that holds a larger one.
PIECE = 1 << 20


def framed(tag: bytes, data: bytes) -> bytes:
    """No such piece is the start of another, so they can be joined."""
    if len(data) > LONGEST:
        return b"%b#%b" % (tag, digest(memoryview(data)))
    return b"%b%d:%b" % (tag, len(data), data)


def text(tag: bytes, value: str) -> bytes:
    return framed(tag, value.encode("utf-8", "surrogatepass"))


def digest(data: memoryview) -> bytes:
    """`data` is a flat view of bytes."""
    if len(data) <= PIECE:
        return b"." + hashlib.sha256(data).digest()
    pieces: dict[int, bytes] = {}
    starts = range(0, len(data), PIECE)
    waiting = iter(starts)

    def work() -> None:
        for start in waiting:
            pieces[start] = hashlib.sha256(data[start : start + PIECE]).digest()

    helpers = []
    for _ in range(min(os.cpu_count() or 1, len(starts) // 2, 8) - 1):
        helper = threading.Thread(target=work, daemon=True)
        try:
            helper.start()
        except RuntimeError:
            break
        helpers.append(helper)
    work()
    for helper in helpers:
        helper.join()
    return b"+" + hashlib.sha256(b"".join(pieces[start] for start in starts)).digest()
