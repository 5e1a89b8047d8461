"""A program is edited at random, while it runs and between runs. A cached call must give what a plain one does."""

import json
import os
import random
import sys

import pytest

ITEMS = 6

# Ways to define `NAME` so that `NAME()` depends on the number `N` and on the expression `USE`. Then a statement that
# changes it in place, without defining it again.
SHAPES = [
    ("def NAME():\n    return N + USE", "NAME.__code__ = (lambda: N).__code__"),
    ("K_NAME = N\ndef NAME():\n    return K_NAME * 3 + USE", "K_NAME = N"),
    ("K_NAME = ([N],)\ndef NAME():\n    return sum(K_NAME[0]) + USE", "K_NAME[0].append(N)"),
    ("K_NAME = bytearray(N)\ndef NAME():\n    return len(K_NAME) + USE", "K_NAME.extend(bytes(N))"),
    ("def NAME(x=N):\n    return x + USE", "NAME.__defaults__ = (N,)"),
    ("def NAME(x=[N]):\n    return x[0] + USE", "NAME.__defaults__[0][0] = N"),
    ("def NAME(*, x=N):\n    return x + USE", "NAME.__kwdefaults__['x'] = N"),
    ("def NAME():\n    return getattr(NAME, 'k', 0) + USE", "NAME.k = N"),
    (
        "class C_NAME:\n    k = N\n    def get(self):\n        return self.k + USE\n"
        "def NAME():\n    return C_NAME().get()",
        "C_NAME.k = N",
    ),
    (
        "class C_NAME:\n    def get(self):\n        return N + USE\nNAME = lambda: C_NAME().get()",
        "C_NAME.get = lambda _: N",
    ),
    (
        "class C_NAME:\n    def get(self):\n        return self._k + USE\n"
        "O_NAME = C_NAME()\nO_NAME._k = N\nNAME = O_NAME.get",
        "O_NAME._k = N",
    ),
    (
        "class B_NAME:\n    k = N\nclass C_NAME(B_NAME):\n    pass\ndef NAME():\n    return C_NAME.k + USE",
        "C_NAME.k = N",
    ),
    ("def make(k):\n    return lambda: k + USE\nNAME = make(N)", "NAME.__closure__[0].cell_contents = N"),
    (
        "def wrap(f):\n    return functools.wraps(f)(lambda: f() + N)\n@wrap\ndef NAME():\n    return USE",
        "NAME = wrap(NAME)",
    ),
    ("NAME = functools.partial(lambda k: k + USE, k=N)", "NAME.keywords['k'] = N"),
    ("def NAME():\n    return shared.STATE['k'] + N + USE", "shared.STATE['k'] = N"),
    ("def NAME():\n    return sum(hook() for hook in shared.HOOKS) + N + USE", "shared.HOOKS.append(lambda: N)"),
    ("def NAME():\n    import late\n    return late.get() + N + USE", "import late; late.K = N"),
    ("def NAME():\n    return round(N) + USE", "round = lambda x: x + N"),
    ("@ox.cache\ndef NAME():\n    return N + USE", "NAME = lambda: N"),
]

# It reads statements, each with the module to run it in. After each it compares all the ways to call each item.
DRIVER = f"""
import importlib, json, linecache, sys, ox, lib
from notes import note
exec(open("cells.py").read())

def call(at):
    note("ran")
    return [lambda: lib.f0(), lambda: lib.f1(), lambda: lib.f2(), lambda: f3(), lambda: f4(), lambda: f5()][at]()

client = ox.Client()
jobs = [ox.cache(job) for job in (lambda: (note("ran"), lib.f2())[1], lambda: (note("ran"), f5())[1])]
pipeline = ox.Pipeline([ox.Pipeline([ox.node(call)]).as_node(map_over="at")], cache=client)
for number, line in enumerate(sys.stdin):
    module, text = json.loads(line)
    linecache.cache[f"<cell {{number}}>"] = len(text), None, text.splitlines(True), f"<cell {{number}}>"
    exec(compile(text, f"<cell {{number}}>", "exec"), vars(sys.modules[module]))
    was_loaded = "late" in sys.modules
    cached = [job() for job in jobs], client.submit(call, 4).load(), pipeline.run({{"at": range({ITEMS})}})["call"]
    values = [lib.f0(), lib.f1(), lib.f2(), f3(), f4(), f5()]
    plain = [[values[2], values[5]], values[4], values]
    print(json.dumps([cached, plain, was_loaded != ("late" in sys.modules)]), flush=True)
"""


class Program:
    """The first half of the items is in a module, and the rest in the script."""

    def __init__(self, dice):
        self.dice = dice
        self.written = [self.define(at) for at in range(ITEMS)]

    def fill(self, text, at):
        callee = self.dice.randrange(-1, at)
        use = "0" if callee < 0 else f"{'lib.' * (callee < 3 <= at)}f{callee}()"
        return text.replace("NAME", f"f{at}").replace("USE", use).replace("N", str(self.dice.randrange(1, 4)))

    def define(self, at):
        shape = self.dice.choice(SHAPES)
        return self.fill(shape[0], at), shape[1]

    def write(self, here):
        for name, items in ("lib.py", self.written[:3]), ("cells.py", self.written[3:]):
            here.write(name, "import functools, ox, shared\n" + "".join(text + "\n" for text, _ in items))


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYTHON_SEEDS", "4"))))
def test_after_random_edits_a_cached_call_equals_an_uncached_one(here, seed):
    dice = random.Random(seed)
    program, story, spared = Program(dice), [], 0
    here.write("main.py", DRIVER)
    here.write("shared.py", "STATE = {'k': 1}\nHOOKS = []")
    for _ in range(4):
        program.write(here)
        here.write("late.py", f"K = {dice.randrange(3)}\ndef get():\n    return K")
        process, changes = here.start("main.py"), [change for _, change in program.written]
        is_settled = False
        for step in range(12):
            at = dice.randrange(ITEMS)
            module, kind = "lib" if at < 3 else "__main__", dice.randrange(5) if step else 0
            if kind == 1:
                text, changes[at] = program.define(at)
            elif kind == 2:
                # The files change, but nothing is loaded again.
                program.written[at] = program.define(at)
                program.write(here)
                here.write("late.py", f"K = {dice.randrange(3)}\ndef get():\n    return K")
                text = "pass"
            else:
                text = program.fill(changes[at], at) if kind else "unrelated = open('main.py')"
                # Some changes replace the item by one that they do not fit.
                changes[at] = "pass" if kind and text.startswith(f"f{at} =") else changes[at]
            story.append(f"{module}: {text}")
            print(json.dumps([module, text + "\n"]), file=process.stdin, flush=True)
            cached, plain, loads_late = json.loads(process.stdout.readline() or sys.exit(process.stderr.read()))
            assert cached == plain, "\n".join(story)
            ran = here.ran()
            assert not (is_settled and kind == 0 and ran), "\n".join(story)
            # A module that has been loaded counts in another way from then on.
            is_settled = not loads_late
            spared += len(ran) < 2 + ITEMS
        assert process.communicate() == ("", "")
    assert spared > 12
