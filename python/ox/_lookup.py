"""From a name in a module to what counts for it, and what counts although no name leads to it."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, Callable

from . import _definitions, _indirect, _libraries, _reflection, _unloaded
from ._definitions import module_name
from ._file import File
from ._hashing import text
from ._rules.names import Chain
from ._shapes import dotted, shape_of
from ._values import Mode
from ._watch import ABSENT

if TYPE_CHECKING:
    from ._fingerprint import Fingerprint

Namespace = dict[str, Any]

# The label of what an import inside a function leads to starts so.
IMPORT = "import "


def look_up(made: Fingerprint, namespace: Namespace, chain: Chain, mode: Mode) -> bytes:
    name = chain[0]
    value = made.watch.variable(namespace, name)
    if isinstance(value, ModuleType):
        return follow(made, value, chain[1:])

    def define(own: Fingerprint) -> bytes:
        return own.encode(module_name(namespace[name]) if name == "__name__" else namespace.get(name), mode)

    if value is File:
        mention(made, "ox.File")
    label = f"{module_name(namespace.get('__name__'))}.{name}"
    return made.refer(namespace, (id(namespace), name, mode), label, "the global", define)


def look_up_words(
    made: Fingerprint, namespace: Namespace, chains: Iterable[Chain], counts: Callable[[object], bool] | None = None
) -> list[bytes]:
    """Counts the variables that a text happens to name."""
    pieces = []
    for chain in chains:
        value = made.watch.variable(namespace, chain[0])
        is_there = value is not ABSENT and not _definitions.is_notebooks_own(namespace, chain[0])
        if is_there and (counts is None or counts(value)):
            pieces.append(text(b"w", chain[0]) + look_up(made, namespace, chain, Mode.TOLERANT))
    return pieces


def follow(made: Fingerprint, module: ModuleType, chain: Chain) -> bytes:
    """Counts what these attributes of a module are. With none, that is the module itself."""
    namespace = vars(module)
    name = module_name(namespace.get("__name__"))
    if not _libraries.is_users_namespace(namespace):
        made.libraries.add(name)
        mention(made, ".".join((name, *chain)))
        value = made.watch.variable(namespace, chain[0]) if chain else None
        if isinstance(value, ModuleType):
            # Whether a library has loaded one of its own submodules yet must not show.
            is_inner = str(vars(value).get("__name__")).startswith(name + ".")
            return follow(made, value, chain[1:]) if not is_inner else _beside(made, value, chain[1:], name)
        is_patched = type(value) is FunctionType and _libraries.is_patch(value)
        counts = is_patched or type(value) in (bool, int, float, str) or shape_of(type(value)).is_mock
        return text(b"m", name) + (made.encode(value, Mode.STATE) if counts else b"")
    if not chain or chain[0] == "__dict__":
        return whole(made, namespace)
    if made.watch.variable(namespace, chain[0]) is not ABSENT and f"{name}.{chain[0]}" not in made.setting.as_unloaded:
        return look_up(made, namespace, chain, Mode.STATE)
    if "__path__" in namespace:
        follow_import(made, f"{name}.{chain[0]}", chain[1:])
    has_fallback = made.watch.variable(namespace, "__getattr__") is not ABSENT
    return text(b"-", name) + (look_up(made, namespace, ("__getattr__",), Mode.STATE) if has_fallback else b"")


def _beside(made: Fingerprint, inner: ModuleType, chain: Chain, outer: str) -> bytes:
    """Follows a library's submodule. That only adds to the key if the user has replaced a function there."""
    followed = follow(made, inner, chain)
    return text(b"m", outer) + followed[len(text(b"m", str(vars(inner).get("__name__")))) :]


def whole(made: Fingerprint, namespace: Namespace) -> bytes:
    def define(own: Fingerprint) -> bytes:
        own.note_unsteady()
        pieces, prefix = [], f"{namespace.get('__name__')}."
        for name in _definitions.variables(namespace):
            if prefix + name in own.setting.as_unloaded:
                continue
            piece = text(b"v", name) + look_up(own, namespace, (name,), Mode.TOLERANT)
            # A submodule counts under its own name. That one has been imported is no change to its package.
            is_submodule = sys.modules.get(prefix + name, ABSENT) is namespace.get(name)
            pieces += [] if is_submodule else [piece]
        return b"".join(pieces)

    return made.refer(namespace, id(namespace), module_name(namespace.get("__name__")), "the module", define)


def follow_import(made: Fingerprint, name: str, chain: Chain | None) -> None:
    module = made.watch.variable(sys.modules, name)
    if module is ABSENT or module is None or name in made.setting.as_unloaded:
        is_installed = _unloaded.installed(name)
        if is_installed:
            made.libraries.add(name)
        if is_installed is not None:
            mention(made, ".".join((name, *(chain or ()))))
        elif (name, chain) not in made.wanted:
            made.wanted.append((name, chain))
    elif not _libraries.is_users_module(name):
        follow(made, module, chain or ())
    else:
        made.imported.add(name)
        if chain is not None:
            label = IMPORT + ".".join((module_name(name), *chain[:1]))
            made.refer(module, (name, chain), label, "the import", lambda own: follow(own, module, chain))


def read_unloaded(made: Fingerprint) -> None:
    reach = _unloaded.Unloaded(made.setting.as_unloaded)
    for name, chain in made.wanted:
        reach.load(name) if chain is None else reach.follow(name, chain)
    reach.finish()
    made.unloaded = len(made.wanted), reach.definitions(), reach.files()
    made.libraries |= reach.installed
    made.attributes |= reach.attributes()
    made.is_reflective |= reach.is_reflective()
    for name, followed in reach.handed_over:
        follow_import(made, name, followed)


def mention(made: Fingerprint, dotted: str) -> None:
    """Takes note of a library's name, through which code may get at more than it spells out."""
    scope = _reflection.scope(dotted)
    made.has_workers |= dotted.startswith(_indirect.WORKERS)
    if dotted in _indirect.LIVE and not made.live_source:
        made.live_source = f"`ox.{dotted.rpartition('.')[2]}`"
    if _indirect.INSPECTORS.fullmatch(dotted):
        made.attributes.add("__dict__")
    made.is_reflective |= scope.other_modules
    if scope.own_module and made.here:
        whole(made, made.here)


def widen(made: Fingerprint) -> bool:
    """Counts what the code may get at without naming it. Says whether that added anything."""
    for namespace in _reflection.other_modules() if made.is_reflective else ():
        if namespace.get("__name__") not in made.setting.as_unloaded:
            whole(made, namespace)
    for namespace in list(made.askers.values()):
        for each in sorted(made.texts):
            counts = None if _indirect.is_formula(each) else _indirect.is_table
            look_up_words(made, namespace, sorted(_indirect.words(each)), counts)
    for module in _indirect.EXTENSIBLE:
        made.watch.variable(sys.modules, module)
    for kind in sorted({*_indirect.extensible_classes(), *made.open_classes}, key=dotted):
        _count_additions(made, kind)
    return bool(made.ledger.pending)


def _count_additions(made: Fingerprint, kind: Any) -> None:
    """Counts the members that the user has added to a library's class, if any code uses their names."""
    members = vars(kind)
    made.watch.size(members)
    for name in sorted(made.attributes & members.keys()):
        if _indirect.users_part(made.watch.variable(members, name)) is not None:

            def define(own: Fingerprint, name: str = name) -> bytes:
                own.note_unsteady()
                return own.encode(_indirect.users_part(members.get(name)), Mode.STATE)

            made.refer(kind, (id(kind), name), f"{kind.__name__}.{name}", "the method", define)
