"""The record by which the rest of wmdrift knows a method. Records must be quick to import."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, NamedTuple

from wmdrift.core.measures import Measure
from wmdrift.core.settings import Section

Options = Mapping[str, Any]  # the entries of a method's key in the study file
Data = Literal["series", "heads", "streamlines"]


class Source(NamedTuple):
    """A cited work: its `short` form in the text, and the `rest` of its reference."""

    short: str
    rest: str


@dataclass(frozen=True)
class Method:
    """The record of a method, which takes its name from the `package` that declares it.

    `sentence` goes in the methods paragraph, with `{cite}` and any setting filled in. If the
    settings change its wording, it is a function of them.

    `on_atlas`: it starts from the warps that `prepare` makes, to the atlas or the template.
    `needs_axes`: it cannot match a scan that has FA alone.
    `needs_series`: it reads the raw series, though it `aligns` none.
    `saves_model`: it writes a model.npz for each region, which the key `model` can reuse.
    `reuses`: a file that it takes, for each region, from the earlier study that `model` names.
    `aligns`: the data by which it makes a template and warps of its own, in its module `commands`.
    `in_rounds`: that module has the functions of `shared.rounds.Rounds`.
    `tabular`: it reads tables in place of scans, and has the one region `tracts`.
    `any_size`: it suits brains of any size, once the settings marked `length` are scaled.
    `skeleton`: its points form a thin surface. Figures show it in green, and thicken the findings.
    `fibres`: each point is one fibre, so several may share a place, and figures draw them as lines.
    `points_per_component`: how many of a scan's points it takes to give most components a value.
    `measures` gives the maps that it delivers for each participant, which are tested like FA.
    `tables` are made by its own rules, as part of every run.
    `targets` maps each target that it adds to a function, which refuses a study that cannot make
    the target. With None in place of the function, the study has only to list the method.
    `check_table` refuses the b-values (V,) and directions (V, 3) of a series that it cannot use.
    `cautions` gives the warnings that its settings deserve.
    `fitted_with` returns the settings that can be recovered from a saved model's arrays.
    """

    package: str
    title: str
    settings: type[Section]
    sentence: str | Callable[[Options], str]
    source: Source | None = None
    on_atlas: bool = False
    needs_axes: bool = False
    saves_model: bool = False
    reuses: str | None = None
    aligns: Data | None = None
    in_rounds: bool = False
    needs_series: bool = False
    tabular: bool = False
    any_size: bool = False
    skeleton: bool = False
    fibres: bool = False
    points_per_component: int = 0
    measures: Callable[[Options], Mapping[str, Measure]] = lambda options: {}
    tables: tuple[str, ...] = ()
    targets: Mapping[str, Callable[[Any], object] | None] = field(default_factory=dict)
    check_table: Callable[[Any, Any, Options], object] | None = None
    cautions: Callable[[Options], Iterable[str]] = lambda options: ()
    fitted_with: Callable[[Mapping[str, Any]], Options] = lambda arrays: {}

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2]

    def describe(self, options: Options) -> str:
        """Say what the method does with these settings, for the methods paragraph."""
        text = self.sentence if isinstance(self.sentence, str) else self.sentence(options)
        citation = self.source.short if self.source else None
        return text.format(cite=citation, **options)

    def module(self, name: str) -> Any:
        """Import and return one of the method's modules, such as `steps`."""
        return import_module(f"{self.package}.{name}")

    def defaults_marked(self, mark: str) -> dict[str, Any]:
        """Return the defaults of the settings that have a mark, such as `length`."""
        properties = self.settings.schema()["properties"].items()
        return {key: schema.get("default") for key, schema in properties if schema.get(mark)}
