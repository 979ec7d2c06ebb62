"""What the rest of wmdrift knows of a method. Nothing here or in a record is slow to import."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, NamedTuple

from wmdrift.core.measures import Measure
from wmdrift.core.settings import Section

Options = Mapping[str, Any]  # the entries of a method's key in the study file
Data = Literal["series", "heads", "streamlines"]


class Source(NamedTuple):
    """A work as the text cites it, and the rest of its reference."""

    short: str
    rest: str


@dataclass(frozen=True)
class Method:
    """A method, declared by the `package` that holds it. The package's name is the method's.

    `sentence` goes in the methods paragraph, with `{cite}` and any setting filled in. If the
    settings change its wording, it is a function of them.

    `on_atlas`: it starts from the warps that `prepare` makes, to the atlas or the template.
    `needs_axes`: it cannot match a scan that has FA alone.
    `needs_series`: it reads the raw series, though it `aligns` none.
    `saves_model`: it writes a model.npz for each region, which the key `model` can reuse.
    `reuses`: a file of each region that it takes from the study whose template `model` names.
    `aligns`: the data by which it makes a template and warps of its own, in its module `commands`.
    `in_rounds`: that module has the functions of `shared.rounds.Rounds`.
    `tabular`: it reads tables in place of scans, and has the one region `tracts`.
    `any_size`: it suits brains of any size, once the settings marked `length` are scaled.
    `skeleton`: its points form a thin sheet, which figures show in green and thicken findings on.
    `fibres`: each point is one fibre, so several may share a place, and figures draw them as lines.
    `points_each`: how many of a participant's points it takes to give most components a value.
    `measures` gives the maps that it delivers for each participant, which are tested like FA.
    `tables` are made by its own rules, as part of every run.
    `targets` are its own, each with a function that refuses a study which cannot make it. With
    None in its place, the study has only to list the method.
    `check_table` refuses the b-values (V,) and directions (V, 3) of a series that it cannot use.
    `cautions` gives the warnings that its settings deserve.
    `fitted_with` reads from a saved model's arrays those of its settings that they show.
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
    points_each: int = 0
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
        return text.format(cite=self.source and self.source.short, **options)

    def module(self, name: str) -> Any:
        return import_module(f"{self.package}.{name}")

    def marked(self, mark: str) -> dict[str, Any]:
        """Return the defaults of the settings that have a mark, such as `length`."""
        rules = self.settings.schema()["properties"].items()
        return {key: rule.get("default") for key, rule in rules if rule.get(mark)}
