"""The parts of a `Scene`, from the tables of its document."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..checks import positive
from ..errors import InputError, blaming
from ..fields.expression import Expression, check_name, scalar_names
from ..fields.tracing import ScalarField, VectorField
from ..files.tables import read_table
from ..model.domain import Domain
from ..model.flow import Flow
from ..model.output import UNREGISTERED, Output
from ..model.particles import WALL_NAMES, Particles
from ..model.probes import Probes
from ..model.scalar import Scalar, ScalarBoundary
from ..registry import Registry
from ..results.result import load_result
from .arguments import Reader, as_table, check_keys, parameters_of
from .document import PROBE_FORMS, Retyped
from .restart import restarted
from .scene import Scene
from .waveforms import check_spans, read_waveforms

FORMAT = 1
MAX_OBSTACLES = 200
_TABLES = (
    "format title fluid viscosity parameters table domain boundary initial pressure source scalar particles "
    "probes solver output exact"
)
_PLAIN_SCALAR_WALLS = ("value", "insulated", "flux")


class SceneBuilder:
    def __init__(self, registry: Registry, document: dict[str, Any], folder: Path, built: Any = ()) -> None:
        self.registry, self.document, self.reader = registry, document, Reader(folder, built=dict(built))

    def scene(self) -> Scene:
        check_keys(self.document, _TABLES.split(), ["format", "fluid", "domain", "probes"])
        version = self.document["format"]
        if version != FORMAT or isinstance(version, bool):
            raise InputError(f"format = {version!r} is not known to this version, which reads format = {FORMAT}")
        flow = self.flow()
        exact = self._values("exact", {"velocity": VectorField}).get("velocity")
        with blaming("title"):
            title = self.reader.convert(self.document.get("title", ""), str)
        output, probes = self.output(Output()), self.probes(flow.dimension)
        check_spans(self.reader, flow.initial_time, probes.instants[-1])
        return Scene(flow, probes, self.solver(), exact=exact, title=title, output=output)

    def output(self, base: Output) -> Output:
        """A registered total takes a table of its keys, or the value of its first, or true."""
        table, totals = dict(self._table("output")), dict(base.totals)
        taken = {"totals"} | (set(UNREGISTERED) & self.registry.entries["output"].keys())
        fields = [name for name in parameters_of(Output) if name not in taken]
        with blaming("output"):
            check_keys(table, dict.fromkeys([*fields, *self.registry.entries["output"]]))
        for name in [name for name in table if name not in fields]:
            kind, value = self.registry.get("output", name), table.pop(name)
            if not isinstance(value, dict | bool):
                value = {next(iter(parameters_of(kind)), "value"): value}
            if value is not False:
                totals[name] = self.reader.build(kind, {} if value is True else value, f"output.{name}")
        arguments = self.reader.arguments(Output, self._without_total_tables(table), "output")
        with blaming("output"):
            return replace(base, **arguments, totals=totals)

    def _without_total_tables(self, table: dict[str, Any]) -> dict[str, Any]:
        """A total that is also a key of `Output` may be given as a table of its arguments, like any other."""
        plain = dict(table)
        for name, keys in table.items():
            if name not in self.registry.entries["output"] or not _holds_arguments(name, keys):
                continue
            kind = self.registry.get("output", name)
            arguments = self.reader.arguments(kind, keys, f"output.{name}")
            first = next(iter(parameters_of(kind)), None)
            plain[name] = True if first is None else arguments.pop(first)
            for key in arguments.keys() & table.keys():
                raise InputError(f"output.{name}: give its {key} either here or as output.{key}")
            plain |= arguments
        return plain

    def flow(self) -> Flow:
        with self.registry.in_use():
            return self._flow()

    def _flow(self) -> Flow:
        fluid = self._names()
        domain, boundaries = self.domain(self.document["domain"], "domain"), {}
        for name, table in self._table("boundary").items():
            place = f"boundary.{name}"
            reserved = ["where", *self._unclaimed("boundary", table, "at")]
            boundaries[name] = self._component("boundary", table, place, reserved)
            if "at" in reserved and "at" in table:
                with blaming(f"{place}.at"):
                    if "where" in table:
                        raise InputError("give either `at` or `where`")
                    domain = domain.with_face(name, self.reader.convert(table["at"], Sequence[float]))
            if "where" in table:
                with blaming(f"{place}.where"):
                    domain = domain.with_patch(name, self.reader.convert(table["where"], ScalarField))
        initial = self._values("initial", {"velocity": VectorField, "time": float, "file": Path})
        if "file" in initial and "velocity" in initial:
            raise InputError("initial.file: give either a file or a velocity")
        sources = [self._component("source", table, place) for place, table in self._list(self.document, "source")]
        flow = Flow(
            domain=domain,
            boundaries=boundaries,
            initial=initial.get("velocity"),
            initial_time=initial.get("time", 0.0),
            pressure=self._pressure(),
            sources=sources,
            scalars={name: self._scalar(table, f"scalar.{name}") for name, table in self._table("scalar").items()},
            viscosity=self._component("viscosity", law, "viscosity") if (law := self._table("viscosity")) else None,
            particles={
                name: self._particles(table, f"particles.{name}") for name, table in self._table("particles").items()
            },
            nu=fluid["nu"],
            rho=fluid["rho"],
        )
        with blaming("initial.file"):
            return restarted(flow, load_result(initial["file"]), self.document) if "file" in initial else flow

    def solver(self) -> dict[str, Any]:
        table = self._table("solver")
        name = table.get("method", "auto")
        with blaming("solver.method"):
            method = self.registry.get("method", name)
        settings = self.reader.arguments(method, table, "solver", ["method"])
        with blaming("solver"):
            method(**settings)
        return {"method": name} | settings

    def probes(self, dimension: int) -> Probes:
        with blaming("probes"):
            table = check_keys(self.document["probes"], [*PROBE_FORMS, "times"], ["times"])
            forms = [form for form in PROBE_FORMS if form in table]
            if len(forms) > 1:
                raise InputError(f"give exactly one of {', '.join(PROBE_FORMS)}")
        form, times = next(iter(forms), None), table["times"]
        with blaming("probes.times"):
            is_steady = isinstance(times, str) and times == "steady"
            times = times if is_steady else self.reader.convert(times, float | Sequence[float])
        if form is None:
            with blaming("probes"):
                return Probes(None, times)
        if form in ("line", "grid", "plane"):
            arguments = self.reader.arguments(getattr(Probes, form), table[form], f"probes.{form}", ["times"])
            with blaming(f"probes.{form}"):
                check_keys(table[form], arguments)
                return getattr(Probes, form)(**arguments, times=times)
        with blaming(f"probes.{form}"):
            if form == "points":
                return Probes(self.reader.convert(table[form], Sequence[float | Sequence[float]]), times)
            with blaming(table[form]):
                return Probes(read_table(self.reader.path(table[form])).points(dimension), times)

    def _names(self) -> dict[str, float]:
        """Define nu, rho and the parameters. The fluid may use parameters, or parameters the fluid."""
        with blaming("fluid"):
            given = {"rho": 1.0} | check_keys(self.document["fluid"], ["nu", "rho"], ["nu"])
        fluid: dict[str, float] = {}
        self.reader.names |= scalar_names(self._table("scalar"))
        unread = dict(self._table("table"))

        def define_fluid(is_last_chance: bool) -> None:
            for key in sorted(given.keys() - fluid.keys(), reverse=True):
                try:
                    with blaming(f"fluid.{key}"):
                        fluid[key] = positive(_FLUID_NAMES[key], self.reader.number(given[key]))
                    self.reader.names[key] = Expression(repr(fluid[key])).formula
                except InputError:
                    if is_last_chance or not isinstance(given[key], str):
                        raise

        for name, value in self._table("parameters").items():
            define_fluid(False)
            read_waveforms(self.reader, unread, False)
            with blaming(f"parameters.{name}"):
                check_name(name)
                for kind in ("scalar", "table"):
                    if name in self._table(kind):
                        raise InputError(f"a {kind} has the same name")
                text = value if isinstance(value, str) else repr(self.reader.number(value))
                self.reader.names[name] = Expression(text, self.reader.names).formula
        define_fluid(False)
        read_waveforms(self.reader, unread, True)
        define_fluid(True)
        return fluid

    def domain(self, table: Any, place: str, reserved: Sequence[str] = ()) -> Domain:
        reserved = [*reserved, *self._unclaimed("domain", table, "inside")]
        domain: Domain = self._component("domain", table, place, ["obstacle", *reserved])
        obstacles = self._list(table, "obstacle", f"{place}.")
        if len(obstacles) > MAX_OBSTACLES:
            raise InputError(f"{place}: more than {MAX_OBSTACLES} obstacles; put them in one mesh")
        for inner_place, inner in obstacles:
            obstacle = self.domain(inner, inner_place, ["name"])
            with blaming(inner_place):
                domain = domain.without(obstacle, self.reader.convert(inner["name"], str) if "name" in inner else None)
        if "inside" in reserved and "inside" in table:
            with blaming(f"{place}.inside"):
                domain = domain.around(self.reader.convert(table["inside"], Sequence[float]))
        return domain

    def _unclaimed(self, kind: str, table: Any, key: str) -> list[str]:
        """The key, unless the table's component has an argument of that name."""
        name = table.get("type") if isinstance(table, dict) else None
        owners = self.registry.entries[kind].get(name, []) if isinstance(name, str) else []
        return [] if any(key in parameters_of(each.component) for each in owners) else [key]

    def _scalar(self, table: Any, place: str) -> Scalar:
        with blaming(place):
            check_keys(table, ["diffusivity", "initial", "source", "boundary", "method"])
            walls = as_table(table.get("boundary", {}))
        boundaries = {key: self._scalar_wall(each, f"{place}.boundary.{key}") for key, each in walls.items()}
        return replace(self.reader.build(Scalar, table, place, ["boundary"]), boundaries=boundaries)

    def _scalar_wall(self, table: Any, place: str) -> Any:
        if isinstance(table, dict) and table.get("type") not in _PLAIN_SCALAR_WALLS:
            return self._component("scalar_boundary", table, place, also=_PLAIN_SCALAR_WALLS)
        return self.reader.build(ScalarBoundary, _without_stale_value(table), place)

    def _particles(self, table: Any, place: str) -> Particles:
        with blaming(place):
            check_keys(table, [*(name for name in parameters_of(Particles) if name != "forces"), "force"])
        arguments = self.reader.arguments(Particles, table, place, ["walls", "force"])
        walls = table.get("walls", "reflect")
        if walls not in WALL_NAMES:
            law = {"type": walls} if isinstance(walls, str) else walls
            walls = self._component("particle_wall", law, f"{place}.walls", also=WALL_NAMES)
        forces = [self._component("particle_force", force, at) for at, force in self._list(table, "force", f"{place}.")]
        with blaming(place):
            return Particles(**arguments, walls=walls, forces=forces)

    def _pressure(self) -> Any:
        table = self._table("pressure")
        kind = table.get("type", None if table else "solve")
        if kind not in ("solve", "none"):
            return self._component("pressure", table, "pressure", also=("solve", "none"))
        self.reader.arguments(lambda: None, table, "pressure", ["type"])
        return kind

    def _component(self, kind: str, table: Any, place: str, reserved: Sequence[str] = (), also: Any = ()) -> Any:
        with blaming(place):
            if "type" not in as_table(table):
                names = ", ".join([*also, *self.registry.entries[kind]])
                raise InputError(f"the key 'type' is missing among {sorted(table)}; it is one of {names}")
        with blaming(f"{place}.type"):
            component = self.registry.get(kind, table["type"], also)
        return self.reader.build(component, table, place, ["type", *reserved])

    def _table(self, name: str) -> dict[str, Any]:
        with blaming(name):
            return as_table(self.document.get(name, {}))

    def _values(self, name: str, kinds: dict[str, Any]) -> dict[str, Any]:
        with blaming(name):
            table = check_keys(self.document.get(name, {}), kinds)
        for key, value in table.items():
            with blaming(f"{name}.{key}"):
                table[key] = self.reader.convert(value, kinds[key])
        return table

    @staticmethod
    def _list(table: dict[str, Any], key: str, prefix: str = "") -> list[tuple[str, Any]]:
        if not isinstance(table.get(key, []), list):
            raise InputError(f"{prefix}{key}: write each one as [[{prefix}{key}]], with double brackets")
        return [(f"{prefix}{key}.{index}", each) for index, each in enumerate(table.get(key, []))]


def _holds_arguments(total: str, value: Any) -> bool:
    """`sections` is a table in either form, and a section may itself be named "planes"."""
    if total != "sections" or not isinstance(value, dict):
        return isinstance(value, dict)
    planes = value.get("planes")
    return isinstance(planes, dict) and all(isinstance(plane, dict) for plane in planes.values())


def _without_stale_value(table: Any) -> Any:
    is_stale = isinstance(table, Retyped) and table["type"] == "insulated" and "value" in table.optional
    return {key: value for key, value in table.items() if key != "value"} if is_stale else table


_FLUID_NAMES = {"nu": "the viscosity", "rho": "the density"}
