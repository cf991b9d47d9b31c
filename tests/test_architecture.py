import ast
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import bbmc_framework
import bbmc_framework.testing
import bbmc_plugins
from support import ROOT

# Each part may import only those before it.
ORDER = [
    "errors",
    "hookspecs",
    "registry",
    "blas",
    "checks",
    "memory",
    "ranks",
    "threads",
    "files",
    "fields",
    "model",
    "algebra",
    "sampling",
    "trees",
    "splines",
    "results",
    "running",
    "layers",
    "tracing",
    "methods",
    "scene",
    "session",
    "api",
    "benchmark",
    "catalogue",
    "inspection",
    "testing",
    "cli",
    "__main__",
]


def imports(path, package):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names)


def test_the_layers_import_one_way():
    order = ["parameters", "scheme", "balance", "plan", "observe", "drive", "estimate", "state", "replanning", "study"]
    for path in (ROOT / "bbmc_framework" / "layers").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for module, _ in imports(path, ".".join(parts[:-1])):
            if module.startswith("bbmc_framework.layers."):
                assert order.index(module.split(".")[2]) <= order.index(parts[2]), (path, module)


def test_the_framework_imports_one_way_and_never_a_plugin():
    for path in (ROOT / "bbmc_framework").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for module, _ in imports(path, ".".join(parts[:-1])):
            assert not module.startswith(("bbmc_plugins", "bbmc_example", "plugins")), path
            if module.startswith("bbmc_framework.") and parts[1] != "__init__":
                assert ORDER.index(module.split(".")[1]) <= ORDER.index(parts[1]), f"{path} imports {module}"


def test_no_modules_of_the_framework_import_each_other_in_a_cycle():
    """Late imports and those for type checking count. The public `__init__` loads its names lazily."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "bbmc_framework").rglob("*.py")
    }
    del paths["bbmc_framework"]
    graph = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in paths else module
            for module, name in imports(path, ".".join(path.relative_to(ROOT).parts[:-1]))
        }
        for importer, path in paths.items()
    }
    assert "bbmc_framework.model.domain" in graph["bbmc_framework.model.flow"]
    assert set(TopologicalSorter(graph).static_order()) >= set(paths)  # a CycleError names the modules


def test_plugins_use_only_the_public_api():
    for path in (ROOT / "plugins").rglob("*.py"):
        for module, name in imports(path, ".".join(path.relative_to(ROOT).parts[1:-1])):
            if module.startswith("bbmc_framework") and module != "bbmc_framework.testing":
                assert (module, name in bbmc_framework.__all__) == ("bbmc_framework", True), path


def members_of(value):
    """With those inherited from bases of the framework that have no line of their own."""
    public = [getattr(bbmc_framework, name) for name in bbmc_framework.__all__]
    bases = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("bbmc_framework.")]
    return {name for owner in (value, *(base for base in bases if base not in public)) for name in vars(owner)}


def public_api():
    """Each public name, with the arguments of functions and the public members of classes."""
    for module in (bbmc_framework, bbmc_framework.testing, bbmc_plugins):
        for name in sorted(module.__all__):
            value = getattr(module, name)
            is_plain = inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, BaseException))
            arguments = f"({', '.join(inspect.signature(value).parameters)})" if is_plain else ""
            own = members_of(value) if is_plain and module is bbmc_framework else ()
            members = sorted(each for each in own if not each.startswith("_") and each not in arguments)
            yield " ".join([f"{module.__name__}.{name}{arguments}", *members])


def test_public_names_are_pinned():
    """Programs rely on these. A line of the file may grow, but never lose a name."""
    assert list(public_api()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_help_imports_nothing_heavy():
    code = "import sys, bbmc_framework.cli as cli; cli.build_parser(); print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
