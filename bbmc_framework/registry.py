"""Finds plugins, and resolves the names of their components."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pluggy

from .errors import InputError, PluginError, unknown
from .hookspecs import Hooks

KINDS = {
    "domain": "bbmc_domains",
    "boundary": "bbmc_boundaries",
    "source": "bbmc_sources",
    "pressure": "bbmc_pressures",
    "viscosity": "bbmc_viscosities",
    "scalar_boundary": "bbmc_scalar_boundaries",
    "particle_force": "bbmc_particle_forces",
    "particle_wall": "bbmc_particle_walls",
    "output": "bbmc_outputs",
    "reader": "bbmc_readers",
    "writer": "bbmc_writers",
    "method": "bbmc_methods",
    "flow": "bbmc_flows",
    "benchmark": "bbmc_benchmarks",
}
# Public names, which load on first use.
_BASES = {
    "domain": "Domain",
    "boundary": "BoundaryCondition",
    "source": "SourceTerm",
    "pressure": "SourceTerm",
    "viscosity": "Viscosity",
    "scalar_boundary": "ScalarExchange",
    "particle_force": "ParticleForce",
    "particle_wall": "ParticleWall",
    "output": "Total",
    "method": "Method",
}
_in_use: ContextVar["Registry | None"] = ContextVar("registry", default=None)


class Entry(NamedTuple):
    component: Any
    package: str


class Registry:
    """The installed plugins, and `plugins`: objects, modules or paths of Python files.

    A fault in one of `plugins` is raised. A fault in an installed one is kept in `failures`.
    """

    def __init__(self, plugins: Iterable[Any] = ()) -> None:
        self.entries: dict[str, dict[str, list[Entry]]] = {kind: {} for kind in KINDS}
        self.failures: list[str] = []
        self.versions: dict[str, str] = {}
        self.modules: list[tuple[str, str]] = []
        self.sources: dict[str, tuple[str, bytes]] = {}
        for package, version, point in _installed():
            try:
                self._add(_installed_components(point), package)
                self.versions[package] = version
                self.modules.append((package, point.module.partition(".")[0]))
            except (Exception, SystemExit) as error:
                cause = error if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
                self.failures.append(f"plugin {point.name!r} of package {package} is not loaded: {cause}")
        for plugin in [plugins] if isinstance(plugins, str | Path) else plugins:
            is_file = isinstance(plugin, str | Path)
            package = str(plugin) if is_file else getattr(plugin, "__name__", type(plugin).__name__)
            try:
                self._add(_components(_import_file(Path(plugin), self.sources) if is_file else plugin), package)
            except PluginError as error:
                raise PluginError(f"plugin {package}: {error}") from None
            for clash in self.clashes(package):
                raise PluginError(clash)

    def get(self, kind: str, name: Any, also: Iterable[str] = ()) -> Any:
        if not isinstance(name, str) or name not in self.entries[kind]:
            error = unknown(kind, name, [*also, *self.entries[kind]])
            raise InputError("\n".join([str(error), *self.failures]))
        if len(self.entries[kind][name]) > 1:
            raise PluginError(self._clash(kind, name))
        return self.entries[kind][name][0].component

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile `registered` looks here."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def clashes(self, package: str | None = None) -> list[str]:
        return [
            self._clash(kind, name)
            for kind, names in self.entries.items()
            for name, owners in names.items()
            if len(owners) > 1 and package in (None, *(owner.package for owner in owners))
        ]

    def _clash(self, kind: str, name: str) -> str:
        owners = " and ".join(entry.package for entry in self.entries[kind][name])
        return f"the {kind} name {name!r} is registered by both {owners}; rename or uninstall one"

    def _add(self, by_kind: dict[str, Mapping[str, Any]], package: str) -> None:
        for kind, components in by_kind.items():
            for name, component in components.items():
                owners = self.entries[kind].setdefault(name, [])
                if all(owner.component is not component for owner in owners):
                    owners.append(Entry(component, package))


class Components(Mapping[str, Any]):
    """Those of one kind, by name."""

    def __init__(self, registry: Registry, kind: str) -> None:
        self._registry, self._kind = registry, kind

    def __getitem__(self, name: str) -> Any:
        if name not in self._registry.entries[self._kind]:
            raise KeyError(name)
        return self._registry.get(self._kind, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._registry.entries[self._kind])

    def __len__(self) -> int:
        return len(self._registry.entries[self._kind])


def registered(kind: str) -> Mapping[str, Any]:
    """The components of a kind, such as "reader", by name: those installed, and those of the scene being loaded."""
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    return Components(_in_use.get() or Registry(), kind)


@cache
def _installed() -> list[tuple[str, str, Any]]:
    points = entry_points(group="bbmc")
    found = [(point.dist.name, point.dist.version, point) for point in points if point.dist]
    return sorted(found, key=lambda each: (each[0] != "bbmc", each[0], each[2].name))


@cache
def _installed_components(point: Any) -> dict[str, Mapping[str, Any]]:
    return _components(point.load())


def _components(plugin: Any) -> dict[str, Mapping[str, Any]]:
    """One manager a plugin, so that each component and each fault has a known owner."""
    manager = pluggy.PluginManager("bbmc")
    manager.add_hookspecs(Hooks)
    plugin = plugin() if isinstance(plugin, type) else plugin
    for name in dir(plugin):
        is_marked = manager.parse_hookimpl_opts(plugin, name) is not None
        looks_like_hook = name.startswith("bbmc_") and callable(getattr(plugin, name))
        if (is_marked or looks_like_hook) and name not in KINDS.values():
            raise PluginError(str(unknown("hook", name, KINDS.values())))
        if looks_like_hook and not is_marked:
            raise PluginError(f"{name} needs the decorator @bbmc_framework.hookimpl")
    try:
        manager.register(plugin)
    except pluggy.PluginValidationError as error:
        raise PluginError(str(error)) from None
    found = {kind: result for kind, hook in KINDS.items() for result in getattr(manager.hook, hook)()}
    if not found:
        raise PluginError(f"it registers nothing; implement one of {', '.join(KINDS.values())}")
    for kind, components in found.items():
        if not isinstance(components, Mapping):
            raise PluginError(f"{KINDS[kind]} must return a dict from names to components")
        for name, component in components.items():
            base = getattr(sys.modules["bbmc_framework"], _BASES[kind]) if kind in _BASES else None
            if base and not (isinstance(component, type) and issubclass(component, base)):
                raise PluginError(f"the {kind} {name!r} must be a subclass of {_BASES[kind]}")
            if kind in ("reader", "writer") and not (callable(component) and re.fullmatch(r"\.[a-z0-9_]+", str(name))):
                raise PluginError(f"a {kind} must be a function under a lower-case extension like '.abc', not {name!r}")
            if missing := getattr(component, "__abstractmethods__", None):
                raise PluginError(f"the {kind} {name!r} does not define {', '.join(sorted(missing))}")
    return found


LOCAL_PREFIX = "bbmc_local_"


def _import_file(path: Path, sources: dict[str, tuple[str, bytes]]) -> ModuleType:
    """Compiled from source each time: Python's bytecode cache misses a same-size edit within a second."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise PluginError(f"cannot be read: {error.strerror}") from None
    module = ModuleType(LOCAL_PREFIX + path.stem.replace(".", "_"))
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__], sources[module.__name__] = module, (module.__file__, source)
    place = len(sys.path)
    sys.path.append(folder := str(path.resolve().parent))  # for helpers beside it
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        raise PluginError(f"{type(error).__name__}: {error}{_line_in(error, module.__file__)}") from error
    finally:
        with suppress(ValueError):
            del sys.path[sys.path.index(folder, place)]
    return module


def _line_in(error: Exception, file: str) -> str:
    frame, place = error.__traceback__, ""
    while frame is not None:
        place = f" (line {frame.tb_lineno})" if frame.tb_frame.f_code.co_filename == file else place
        frame = frame.tb_next
    return place
