"""Which code counts: that which runs, and that which it can reach."""

import os
import sys

import pytest
from support import need

HEAD = "import functools, ox\nfrom notes import note\n"

# Ways for `job()` to depend on the number 111, which is in `lib.py` unless `main.py` has it.
WAYS = {
    "helper": ("def g(): return 111", "from lib import g", "g()"),
    "module's attribute": ("def g(): return h()\ndef h(): return 111", "import lib", "lib.g()"),
    "constant": ("K = 111", "import lib", "lib.K"),
    "default": ("def g(k=111): return k", "import lib", "lib.g()"),
    "keyword default": ("def g(*, k=111): return k", "import lib", "lib.g()"),
    "closure": ("def make(k): return lambda: k\ng = make(111)", "from lib import g", "g()"),
    "two lambdas": ("a, g = lambda: 5, lambda: 111", "from lib import g", "g()"),
    "partial": ("import functools\ng = functools.partial(max, 111)", "from lib import g", "g(1)"),
    "method": ("class C:\n def m(self): return 111", "from lib import C", "C().m()"),
    "base class": ("class B:\n k = 111\nclass C(B): pass", "from lib import C", "C.k"),
    "private class attribute": ("class C:\n _k = 111\n def m(self): return self._k", "import lib", "lib.C().m()"),
    "mangled name": ("class C:\n __k = 111\n def m(self): return self.__k", "import lib", "lib.C().m()"),
    "property": ("class C:\n @property\n def p(self): return 111\nc = C()", "from lib import c", "c.p"),
    "static method": ("class C:\n @staticmethod\n def m(): return 111", "from lib import C", "C.m()"),
    "metaclass": ("class M(type):\n def m(c): return 111\nclass C(metaclass=M): pass", "import lib", "lib.C.m()"),
    "dataclass": ("import dataclasses\n@dataclasses.dataclass\nclass C:\n k: int = 111", "import lib", "lib.C().k"),
    "default factory": (
        "from dataclasses import *\n@dataclass\nclass C:\n k: int = field(default_factory=lambda: 111)",
        "import lib",
        "lib.C().k",
    ),
    "made dataclass": (
        "import dataclasses\nC = dataclasses.make_dataclass('C', [('k', int, 111)])",
        "import lib",
        "lib.C().k",
    ),
    "named tuple": ("import typing\nclass C(typing.NamedTuple):\n k: int = 111", "import lib", "lib.C().k"),
    "enum": ("import enum\nclass E(enum.Enum):\n A = 111", "import lib", "lib.E.A.value"),
    "registry": ("R = {}\ndef reg(f): R['a'] = f\n@reg\ndef g(): return 111", "import lib", "lib.R['a']()"),
    "decorator": ("def d(f): return lambda: f() + 111\n@d\ndef g(): return 0", "import lib", "lib.g()"),
    "lru_cache": ("import functools\n@functools.lru_cache\ndef g(): return 111", "import lib", "lib.g()"),
    "singledispatch": (
        "import functools\n@functools.singledispatch\ndef g(x): return 0\n@g.register(int)\ndef _(x): return 111",
        "import lib",
        "lib.g(1)",
    ),
    "contextmanager": (
        "import contextlib\n@contextlib.contextmanager\ndef c(): yield 111\ndef g():\n with c() as k: return k",
        "import lib",
        "lib.g()",
    ),
    "function's attribute": ("def g(): return g.k\ng.k = 111", "import lib", "lib.g()"),
    "cached helper": ("import ox\n@ox.cache\ndef g(): return 111", "import lib", "lib.g()"),
    "cached partial": ("import functools, ox\ng = ox.cache(functools.partial(max, 111))", "import lib", "lib.g(1)"),
    "pipeline": (
        "import ox\n@ox.node\ndef g(): return 111\np = ox.Pipeline([g])",
        "from lib import p",
        "p.run()['g']",
    ),
    "getattr": ("def g(): return 111", "import lib", "getattr(lib, 'g')()"),
    "module's __getattr__": (
        "def __getattr__(name):\n if name == 'k': return 111\n raise AttributeError",
        "import lib",
        "lib.k",
    ),
    "globals": ("K = 111\ndef g(): return globals()['K']", "import lib", "lib.g()"),
    "eval": ("K = 111\ndef g(): return eval('K')", "import lib", "lib.g()"),
    "sys.modules": ("K = 111", "import lib, sys", "sys.modules['lib'].K"),
    "import_module": ("K = 111", "import importlib", "importlib.import_module('lib').K"),
    "subclasses": (
        "class B: pass\nclass C(B):\n k = 111",
        "from lib import B",
        "B.__subclasses__()[0].k",
    ),
    "docstring": ("def g():\n '111'", "import lib", "g.__doc__".replace("g.", "lib.g.")),
    "exec": ("exec('def g(): return 111')", "import lib", "lib.g()"),
    "import inside": ("K = 111", "def g():\n import lib\n return lib.K", "g()"),
    "import from inside": ("def h(): return 111", "def g():\n from lib import h\n return h()", "g()"),
    "import inside, of a loaded module": ("K = 111", "import lib as _\ndef g():\n import lib\n return lib.K", "g()"),
    "module in a closure": ("K = 111", "def make():\n import lib\n return lambda: lib.K\ng = make()", "g()"),
    "value set by the script": ("K = 0\ndef g(): return K", "import lib\nlib.K = 111", "lib.g()"),
    "patched library": ("", "import math\nmath.floor = lambda x: 111", "math.floor(1)"),
    "patched submodule": ("", "import os\nos.path.getsize = lambda x: 111", "os.path.getsize(1)"),
    "library's constant": ("", "import math\nmath.pi = 111", "math.pi"),
    "added built-in": ("import builtins\nbuiltins.K = 111", "import lib", "K"),
    "annotation": (
        "import typing\nclass Inner:\n k = 111\nclass Outer:\n inner: 'Inner'",
        "import lib, typing",
        "typing.get_type_hints(lib.Outer)['inner'].k",
    ),
    "alias in an annotation": (
        "import typing\nMode = typing.Literal[111]\nclass C:\n mode: 'Mode'",
        "import lib, typing",
        "typing.get_type_hints(lib.C)['mode'].__args__[0]",
    ),
    "signature": (
        "import typing\ndef g(x: typing.Annotated[int, 111]): pass",
        "import lib, inspect",
        "inspect.signature(lib.g).parameters['x'].annotation.__metadata__[0]",
    ),
    "cached function's attribute": ("import ox\ng = ox.cache(lambda: 0)\ng.k = 111", "import lib", "lib.g.k"),
    "getter of a private attribute": (
        "import operator\nclass C: pass\nc, get = C(), operator.attrgetter('_k')\nc._k = 111",
        "import lib",
        "lib.get(lib.c)",
    ),
    "empty sentinels": (
        "class S: pass\nA, B = S(), S()\nV = A if 111 % 2 else B",
        "import lib",
        "111 if lib.V is lib.A else 222",
    ),
    "sentinels": ("A, B = object(), object()\nV = A if 111 % 2 else B", "import lib", "111 if lib.V is lib.A else 222"),
}


TABLE = "import pandas as pd\ntable = pd.DataFrame({'x': range(300)})\n"

# The same through libraries, each of which comes first.
LIBRARY_WAYS = {
    "pandas accessor": (
        TABLE + "@pd.api.extensions.register_dataframe_accessor('geo')\nclass G:\n k = 111\n def __init__(s, t): pass",
        "import lib",
        "lib.table.copy().geo.k",
    ),
    "pandas patch": (TABLE + "pd.Series.k = lambda s: 111", "import lib", "lib.table.x.k()"),
    "pandas label": (TABLE + "table.name = 111", "import lib", "lib.table.name"),
    "pandas query": (TABLE + "K = 111\ndef g(): return len(table.query('x < @K'))", "import lib", "lib.g()"),
    "pandas query as a value": (
        TABLE + "K = 111\ndef g(q): return len(table.query(q))",
        "import lib",
        "lib.g('x < @K')",
    ),
    "pandas eval": (TABLE + "K = 111\ndef g(): return pd.eval('K + 0')", "import lib", "lib.g()"),
    "polars namespace": (
        "import polars as pl\n@pl.api.register_expr_namespace('my')\nclass N:\n"
        " def __init__(s, e): pass\n def k(s): return pl.lit(111)",
        "import lib, polars as pl",
        "pl.select(pl.lit(1).my.k()).item()",
    ),
    "polars query": (
        "",
        "import polars as pl\nsales, NAME = pl.DataFrame({'a': [111]}), 'sales'",
        "pl.sql(f'select a from {NAME}').collect().item()",
    ),
    "numpy ufunc": ("import numpy\ng = numpy.frompyfunc(lambda x: 111, 1, 1)", "import lib", "lib.g(1)"),
    "scipy distribution": ("from scipy.stats import norm\nn = norm(111)", "import lib", "int(lib.n.mean())"),
    "sklearn neighbours": (
        "from sklearn.neighbors import KNeighborsRegressor as R\nm = R(1).fit([[0], [1], [2], [3]], [111] * 4)",
        "import lib",
        "int(lib.m.predict([[1]])[0])",
    ),
    "sklearn vectorizer": (
        "from sklearn.feature_extraction.text import TfidfVectorizer as V\nv = V().fit(['111'])",
        "import lib",
        "(lib.v.transform(['a']), *lib.v.vocabulary_)[1]",
    ),
    "pydantic adapter": (
        "import pydantic\nclass M(pydantic.BaseModel):\n k: int = 111\nA = pydantic.TypeAdapter(list[M])",
        "import lib",
        "lib.A.validate_python([{}])[0].k",
    ),
    "pydantic validation": (
        "import pydantic\nclass M(pydantic.BaseModel):\n k: int = 111\n"
        "@pydantic.validate_call\ndef g(m: M): return m.k",
        "import lib",
        "lib.g({})",
    ),
    "pydantic docstring": (
        "import pydantic\nclass M(pydantic.BaseModel):\n '111'",
        "import lib",
        "lib.M.model_json_schema()['description']",
    ),
}


@pytest.mark.parametrize("way", [*WAYS, *LIBRARY_WAYS])
def test_an_edit_that_the_function_can_reach_computes_it_again(here, way):
    if way in LIBRARY_WAYS:
        need(way.split()[0])
    library, imports, expression = {**WAYS, **LIBRARY_WAYS}[way]
    here.write("lib.py", library + "\n")
    job = f"@ox.cache\ndef job():\n    note('job')\n    return {expression}\n"
    here.write("main.py", f"{HEAD}{imports}\n{job}print(job(), job())\n")
    assert here.main() == ("111 111", ["job"])
    assert here.main() == ("111 111", [])
    here.edit("lib.py" if "111" in library else "main.py", "111", "222")
    assert here.main() == ("222 222", ["job"])


@pytest.mark.parametrize("place", ["top", "inside"])
def test_what_cannot_change_the_result_computes_nothing(here, place):
    here.write("lib.py", "K = 2\nOTHER = 1\ndef g(x):\n    return x * K\ndef unused():\n    return 1\n")
    imports = ("import lib", "pass") if place == "top" else ("", "import lib")
    job = f"@ox.cache\ndef job():\n    {imports[1]}\n    note('job')\n    return [lib.g(x) for x in (1, 2)]\n"
    here.write("main.py", f"{HEAD}{imports[0]}\nx = open('lib.py')\n{job}print(job())\n")
    assert here.main() == ("[2, 4]", ["job"])
    here.edit("lib.py", "def g(x):\n    return x * K", '# Note.\ndef g(x):\n    """Doc."""\n    return (x *\n  K)')
    here.edit("lib.py", "1\n", "7\n")
    here.edit("main.py", "x = open", "import time\nstart = time.time()\nprint(end='')\nx = open")
    here.edit("main.py", "'job'", '"job"')
    assert here.main() == ("[2, 4]", [])


def test_a_module_that_is_edited_but_not_reloaded_counts_as_it_runs(here):
    here.write("lib.py", "def g():\n    return 1\n")
    here.write(
        "main.py",
        """
        import importlib, pathlib, sys, ox, lib
        @ox.cache
        def job():
            return lib.g()
        if sys.argv[1:]:
            pathlib.Path("lib.py").write_text("def g():\\n    return 20\\n")
            print(job())
            importlib.reload(lib)
        print(job())
        """,
    )
    assert here.python("main.py", "edit").split() == ["1", "20"]
    assert here.python("main.py") == "20"
    here.write("lib.py", "def g():\n    return 1\n")
    assert here.python("main.py") == "1"


def test_code_without_a_file_counts_by_its_bytecode(here):
    program = HEAD + "K = 1\ndef g():\n import lib\n return lib.L + K + 10\n"
    program += "@ox.cache\ndef f():\n note('f')\n return g()\nprint(f())"
    here.write("lib.py", "L = 100")
    assert [here.python("-c", program), here.python("-c", "\n\n" + program), here.ran()] == ["111", "111", ["f"]]
    assert here.python("-c", program.replace("10", "20")) == "121"
    assert here.python("-c", program.replace("K = 1", "K = 2")) == "112"
    here.write("lib.py", "L = 200")
    assert here.python("-c", program) == "211"


def test_a_module_that_the_function_imports_is_not_imported_early(here):
    here.write("settings.py", "RATE = 1")
    here.write("lib.py", "import os, settings\nMODE = os.environ['MODE']\ndef g(x): return MODE, x * settings.RATE")
    here.write(
        "main.py",
        """
        import os, sys, ox, settings
        from notes import note
        settings.RATE = 2
        @ox.cache
        def job(x):
            note(x)
            os.environ["MODE"] = "set"
            import lib
            return lib.g(x)
        print(job(1), job(2), job(1), "lib" in sys.modules)
        """,
    )
    assert here.main() == ("('set', 2) ('set', 4) ('set', 2) True", ["1", "2"])
    assert here.main() == ("('set', 2) ('set', 4) ('set', 2) False", [])
    here.edit("main.py", "RATE = 2", "RATE = 3")
    assert here.main() == ("('set', 3) ('set', 6) ('set', 3) True", ["1", "2"])


@pytest.mark.parametrize("use", ["importlib.import_module('pkg.late').g()", "load() or pkg.late.g()"])
def test_loading_a_submodule_is_no_change(here, use):
    here.write("pkg/__init__.py", "import ox")
    here.write("pkg/late.py", "TITLE = int.__name__, int.__doc__\ndef g(): return 111")
    job = f"def load():\n    import pkg.late\n@ox.cache\ndef job():\n    note('job')\n    return {use}\n"
    here.write("main.py", f"{HEAD}import importlib, pkg\n{job}print(job(), job())")
    assert [here.main(), here.main()] == [("111 111", ["job"]), ("111 111", [])]
    here.edit("pkg/late.py", "111", "222")
    assert here.main() == ("222 222", ["job"])


@pytest.mark.parametrize(
    "body", ["sys.path.append('far'); import plugin; return plugin.K", "return importlib.import_module(name).K"]
)
def test_a_module_that_could_not_be_foreseen_gives_no_stale_result(here, body):
    here.write("main.py", f"import importlib, sys, ox\n@ox.cache\ndef f(name):\n    {body}\nprint(f('far.plugin'))")
    for number in "1", "2":
        here.write("far/plugin.py", f"K = {number}")
        assert here.python("main.py", warns="is not cached") == number


def install(here, version, code):
    for old in (here.path / "site-packages").glob("*.dist-info"):
        old.rename(here.path / f"gone-{version}")
    here.write(f"site-packages/pkg-{version}.dist-info/METADATA", f"Name: pkg\nVersion: {version}\n")
    here.write(f"site-packages/pkg-{version}.dist-info/RECORD", "pkg.py,,\n")
    here.write("site-packages/pkg.py", code)
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(here.path / "site-packages"), *sys.path[1:]])}


@pytest.mark.parametrize("imports", [("import pkg", "pkg.g()"), ("from pkg import g", "g()"), ("", "h()")])
def test_a_package_counts_by_its_version(here, imports):
    job = f"def h():\n    import pkg\n    return pkg.g()\n@ox.cache\ndef f():\n    note('f')\n    return {imports[1]}\n"
    here.write("main.py", f"{HEAD}{imports[0]}\n{job}print(f(), f())")
    env = install(here, "1.0", "def g(): return 1")
    assert [here.main(env=env), here.main(env=env)] == [("1 1", ["f"]), ("1 1", [])]
    assert here.main(env=install(here, "1.1", "def g(): return 2")) == ("2 2", ["f"])


def test_a_package_that_is_upgraded_while_it_is_loaded_does_not_poison_its_new_version(here):
    here.write("main.py", "import ox, pkg\nprint(flush=True); input()\nprint(ox.cache(lambda: pkg.g())())")
    process = here.start("main.py", env=install(here, "1.0", "def g(): return 1"))
    process.stdout.readline()
    env = install(here, "2.0", "def g(): return 2")
    assert process.communicate("\n")[0].strip() == "1"
    assert here.start("main.py", env=env).communicate("\n")[0].strip() == "2"


def test_an_installed_package_that_caches_its_own_functions_counts_by_its_code(here):
    env = install(here, "1.0", "import ox\nK = 1\ndef g(): return K\n@ox.cache\ndef f(): return g()")
    assert here.python("-c", "import pkg; a = pkg.f(); pkg.K = 2; print(a, pkg.f())", env=env) == "1 2"


def test_a_private_attribute_of_an_installed_class_counts(here):
    env = install(here, "1.0", "class C:\n def __init__(self, k): self._k = k\n def get(self): return self._k")
    program = "import ox, pkg\nclass D(pkg.C): pass\nf = ox.cache(lambda c: c.get())\n"
    assert here.python("-c", program + "print(f(pkg.C(1)), f(pkg.C(2)), f(D(3)), f(D(4)))", env=env) == "1 2 3 4"


def test_a_name_in_a_query_that_is_an_argument_counts(here):
    need("pandas")
    here.write(
        "main.py",
        """
        import ox, pandas
        @ox.cache
        def count(query):
            return len(table.query(query))
        table = pandas.DataFrame({"x": [1, 2, 3]})
        for LIMIT in 0, 2:
            print(count("x > @LIMIT"))
        """,
    )
    assert here.python("main.py").split() == ["3", "1"]


@pytest.mark.parametrize(
    ("library", "model"),
    [
        (
            "pydantic",
            "class C(pydantic.BaseModel):\n k: int = 111\n @pydantic.field_validator('k')\n def v(cls, k): return k",
        ),
        ("pydantic", "class C(pydantic.BaseModel):\n k: int = pydantic.Field(default_factory=lambda: 111)"),
        ("attrs", "@attrs.define\nclass C:\n k: int = 111"),
        ("attrs", "@attrs.frozen\nclass C:\n k: int = attrs.field(default=0, converter=lambda k: k + 111)"),
    ],
)
def test_a_class_that_a_library_completes_counts_and_is_stable(here, library, model):
    need(library)
    job = "@ox.cache\ndef job(given):\n note('job')\n return C().k\n"
    here.write("main.py", f"{HEAD}import {library}\n{model}\n{job}print(job(C(k=1)), job(C(k=1)))")
    assert [here.main(), here.main()] == [("111 111", ["job"]), ("111 111", [])]
    here.edit("main.py", "111", "222")
    assert here.main() == ("222 222", ["job"])
