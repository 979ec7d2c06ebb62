"""Read all the results of a study from its output folder."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key
from wmdrift.io import storage
from wmdrift.results.region import Result
from wmdrift.statistics import measures


def load_results(output: str | os.PathLike[str]) -> "Results":
    """Open the `output` folder of a study that was run by this release or an earlier one."""
    results = Results(Path(output).expanduser())
    if not results.regions:
        raise InputError(
            f"{output}: holds no results of wmdrift. Give the folder that the study file names as "
            "its 'output', once the study has been run."
        )
    provenance = results.output / "provenance.json"
    if provenance.is_file():
        storage.read_json(provenance)  # raises an error for the format of a later release
    return results


class Results:
    """Results give the tables, values and images in an output folder, by method and region.

    `analysis` is the name of an entry of `analyses`; by default, the tests are those of
    `statistics`. A name that the study lacks raises an `InputError`.
    """

    def __init__(self, output: Path) -> None:
        self.output = output

    def __repr__(self) -> str:
        return f"Results({str(self.output)!r}, regions={self.regions}, analyses={self.analyses})"

    @property
    def regions(self) -> list[tuple[str, str]]:
        """Return each pair of a method and a region that has results."""
        files = [*self.output.glob("*/*/correspondences.npz"), *self.output.glob("*/*/tests.tsv")]
        return sorted({(path.parts[-3], path.parts[-2]) for path in files})

    @property
    def analyses(self) -> list[str]:
        """Return the names of the analyses besides the main one."""
        return sorted({path.parts[-4] for path in self.output.glob("analyses/*/*/*/tests.tsv")})

    def tests(self, method: str, roi: str, analysis: str | None = None) -> pd.DataFrame:
        """Return tests.tsv, which has a row for each contrast, measure and point."""
        return self._result(method, roi, analysis).tests

    def clusters(self, method: str, roi: str, analysis: str | None = None) -> pd.DataFrame:
        """Return clusters.tsv, which has a row for each cluster of significant points."""
        return self._result(method, roi, analysis).table("clusters")

    def points(self, method: str, roi: str) -> pd.DataFrame:
        """Return points.tsv, which has each point's place and anatomical name."""
        return self._result(method, roi).points

    def values(self, method: str, roi: str, measure: str) -> pd.DataFrame:
        """Return a measure with a row for each participant and a column for each point.

        A missing value is NaN. For `axis`, each point has two columns: its tilt in degrees from
        the mean axis, in two directions.
        """
        correspondences = self._result(method, roi).correspondences
        name = column_key(measure)
        choices = list(correspondences.scalars)
        if correspondences.geometry:
            choices += measures.AXIS_MEASURES
        if name not in choices:
            raise InputError(f"{self.output}: has no measure '{measure}'. {suggest(name, choices)}")
        blocks = correspondences.blocks()
        values = np.hstack([measures.values(correspondences, name, block) for block in blocks])
        columns = pd.RangeIndex(len(correspondences.points), name="point")
        if values.shape[2] > 1:
            columns = pd.MultiIndex.from_product([columns, range(2)], names=["point", "direction"])
        index = pd.Index(correspondences.participant_id, name="participant_id")
        return pd.DataFrame(values.reshape(len(correspondences), -1), index, columns)

    def image(
        self,
        method: str,
        roi: str,
        contrast: str,
        measure: str,
        stat: str,
        analysis: str | None = None,
    ) -> nib.Nifti1Image:
        """Return one test's `stat` as an image: any numeric column of tests.tsv, or `1-q`.

        Where nothing was tested, `p` and `q` are 1 and the others are 0.
        """
        result = self._result(method, roi, analysis)
        test = result.test(contrast, column_key(measure))
        choices = [*test.columns.drop(["contrast", "measure"]), "1-q"]
        if stat not in choices:
            raise InputError(f"'{stat}' is no column of tests.tsv. {suggest(stat, choices)}")
        return result.stat_image(test, stat)

    def _result(self, method: str, roi: str, analysis: str | None = None) -> Result:
        """Return the result with these names, after checking that the study has each of them."""
        pairs = self.regions
        self._check_name("method", method, [pair[0] for pair in pairs])
        self._check_name("region", roi, [pair[1] for pair in pairs if pair[0] == method])
        if analysis:
            self._check_name("analysis", analysis, self.analyses)
        return result_in(self.output, method, roi, analysis or "")

    def _check_name(self, kind: str, name: str, choices: list[str]) -> None:
        if name not in choices:
            hint = suggest(name, choices) if choices else "Leave that argument out."
            raise InputError(f"{self.output}: has no {kind} '{name}'. {hint}")


def result_in(output: Path, method: str, roi: str, analysis: str = "") -> Result:
    """Return an analysis's result in an output folder. The main analysis has no name."""
    return Result(output / method / roi, analysis_folder(output, analysis) / method / roi)


def analysis_folder(output: Path, analysis: str) -> Path:
    """Return the folder of an analysis. That of the main analysis is the output folder itself."""
    return output / "analyses" / analysis if analysis else output
