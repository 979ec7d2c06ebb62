"""List the files of each method and region. A method's record says which files it has."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from wmdrift.core.measures import COMMON, JOINT, label
from wmdrift.core.names import listed
from wmdrift.folder.inputs import stand_in
from wmdrift.jobs.people import People
from wmdrift.methods.registry import METHODS
from wmdrift.study.analyses import PlannedAnalysis

_BATCH_SIZE = 100  # participants in a job that reads them one after another
_MAX_SCANS_IN_ONE_JOB = 250  # an analysis of more participants is split into several jobs
_SCANS_PER_RUN = 2500  # such a split has one run of points for every so many participants


class Layout(People):
    """A layout gives rules the paths and settings that follow from a study.

    A result is a pair of a method and a region, and `w` is a job's wildcards.
    """

    def per_result(self, name: str, results: Iterable[tuple[str, str]] | None = None) -> list[str]:
        """Return the path of the file `name` for each of `results`, or for every result."""
        return [
            f"{self.root}{method}/{roi}/{name}"
            for method, roi in (self.study.results if results is None else results)
        ]

    def per_analysis(self, name: str) -> list[str]:
        """Return the path of a file in each analysis. `name` may come from `per_result`."""
        name = name.removeprefix(self.root)
        return [self.root + plan.folder + name for plan in self.study.analyses.values()]

    def per_test(self, *names: str) -> list[str]:
        """Return the files that each analysis has for each method and region."""
        result_files = [path for name in names for path in self.per_result(name)]
        return [path for file in result_files for path in self.per_analysis(file)]

    @property
    def default_outputs(self) -> list[str]:
        """The files that a run makes if it is given no target."""
        tables = ["region_means.tsv"]
        tables += [name for method in self.study.methods for name in method.tables]
        if self.names_tracts:
            tables.append("tracts.tsv")
        names = ["report.html", "methods.md", *(f"tables/{name}" for name in tables)]
        paths = [self.root + name for name in names]
        if not (self.settings["compact"] and self.study.has_scans):
            paths += self.per_test("effects.png")
        return paths

    @property
    def protocol_tables(self) -> dict[str, dict[str, str]]:
        """The paths of each protocol's tables, by the quantity that each holds.

        The first table, which for ENIGMA holds FA, is named after the protocol alone.
        """
        quantities = {
            "enigma": list(dict.fromkeys([*self.study.scalars, "voxels"])),
            "psmd": ["psmd"],
        }
        tables = {}
        for protocol in self.settings["protocols"]:
            first, *further = quantities[protocol]
            stem = f"{self.root}tables/{protocol}"
            tables[protocol] = {first: f"{stem}.tsv"}
            tables[protocol] |= {name: f"{stem}_{name}.tsv" for name in further}
        return tables

    @property
    def protocol_tests(self) -> dict[str, list[str]]:
        """Each analysis's tests of each protocol, named for the input of a rule."""
        names = self.settings["protocols"]
        return {
            f"protocols/{name}": self.per_analysis(f"tables/{name}_tests.tsv") for name in names
        }

    @property
    def lesions(self) -> dict[str, str]:
        """The table of lesions, if there are masks, and their picture, if all are registered."""
        if not self.study.lesion_masks:
            return {}
        files = {"lesions": f"{self.root}tables/lesions.tsv"}
        if self.all_registered:
            files["lesion_picture"] = f"{self.root}figures/lesion_frequency.png"
        return files

    @property
    def reported_tests(self) -> dict[str, Any]:
        """The analyses and results that the report and the methods paragraph describe."""
        return {"analyses": list(self.study.analyses), "results": self.study.results}

    @cached_property
    def fitted(self) -> list[tuple[str, str]]:
        """The methods and regions whose templates this study builds."""
        unsaved = [result for result in self.study.results if result not in self.study.models]
        return [
            (method, roi)
            for method, roi in unsaved
            if METHODS[method].saves_model or METHODS[method].aligns
        ]

    @cached_property
    def compared(self) -> dict[str, list[tuple[str, str]]]:
        """The results of each region that several methods analyse."""
        by_region = {roi: self._results_in(roi) for roi in self.regions}
        return {roi: results for roi, results in by_region.items() if len(results) > 1}

    def _results_in(self, roi: str) -> list[tuple[str, str]]:
        return [(method, region) for method, region in self.study.results if region == roi]

    @cached_property
    def families(self) -> dict[str, tuple[list[tuple[str, str]], list[str]]]:
        """For each rule that tests, the results that one job covers and the analyses' folders.

        An analysis whose family is the whole study pools a method's regions in one job.
        """
        has_several_regions = len(self.regions) > 1
        plans = self.study.analyses.values()
        pooled = [
            plan.folder for plan in plans if has_several_regions and plan.analysis.family == "study"
        ]
        per_region = [plan.folder for plan in plans if plan.folder not in pooled]
        rules = {"statistics": ([("{method}", "{roi}")], per_region)}
        if pooled:
            for method in self.settings["methods"]:
                results = [(name, roi) for name, roi in self.study.results if name == method]
                rules[f"statistics_{method}"] = results, pooled
        return rules

    def measure_labels(self, plan: PlannedAnalysis, method: str) -> dict[str, str]:
        """Return the measures that an analysis tests at a method's points, with their labels."""
        definitions = {**COMMON, **METHODS[method].measures(self.settings[method])}
        names = self.study.measures_of(plan, method)
        joint = plan.analysis.joint or ()
        labels = {name: label(name, definitions) for name in (*names, *joint)}
        if joint:
            without_units = [labels[name].partition(" (")[0] for name in joint]
            labels[JOINT] = f"{listed(without_units)} together"
        return {name: labels[name] for name in names}

    @property
    def individuals(self) -> list[tuple[str, str]]:
        """The results in which single scans are compared with a reference group."""
        return self.study.results if self.study.statistics.reference else []

    @cached_property
    def primary_results(self) -> list[tuple[str, str]]:
        """The result of each region's primary method, which is its first."""
        return [self._results_in(roi)[0] for roi in self.regions]

    @cached_property
    def regions(self) -> dict[str, dict[str, Any]]:
        """Each region's settings that decide its points, which are all but `components`."""
        return {
            roi: {key: value for key, value in region.items() if key != "components"}
            for roi, region in self.settings["rois"].items()
        }

    @cached_property
    def regions_drawn_by_points(self) -> list[str]:
        """The regions that are drawn by their points, since no participant's labels show them."""
        return [
            roi
            for roi in self.regions
            if roi in (*self.study.bundle_regions, *self.study.regions_with_label_image)
        ]

    @property
    def names_tracts(self) -> bool:
        """Whether points can be given the names of tracts, by labels or by tract profiles."""
        return bool(self.atlas("labels")) or self.study.all_have_labels or not self.study.has_scans

    def point_settings(self, w: Any) -> dict[str, Any]:
        """Return the settings that decide a job's points: its `region` and the `spacing`."""
        return {"region": self.regions[w.roi], "spacing": self.settings["spacing"]}

    def cohort(self, method: str, w: Any) -> dict[str, Any]:
        """Return the settings of a `warped.Cohort`."""
        options = {"broad": self.study.ignores_fa_level, "compact": self.compact(method)}
        return self.members | self.point_settings(w) | options

    def compact(self, method: str) -> dict[str, Any] | None:
        """Return the `archives.Compact` by which a method's readings are stored, if any."""
        if not self.study.is_compact(method):
            return None
        placed = sorted({*self.locators["labelled"], *self.locators["registered"]})
        return {
            "halved": self.study.half_precision_arrays,
            "placed": None if self.study.needs_positions else placed,
        }

    def batch(self, w: Any) -> list[str]:
        """Return the participants of the job whose wildcard `part` numbers their batch."""
        return self.ids[int(w.part) * _BATCH_SIZE : (int(w.part) + 1) * _BATCH_SIZE]

    def per_batch(self, name: str) -> list[str]:
        """Fill the `{part}` in a file's name with the number of each batch of participants."""
        return [
            name.replace("{part}", str(n)) for n in range(math.ceil(len(self.ids) / _BATCH_SIZE))
        ]

    def test_parts(self, plan: PlannedAnalysis, method: str) -> list[dict[str, Any]]:
        """Return the settings of each job of `statistics.steps.parts`, or [] for few scans.

        A job takes one measure, unless permutations correct across measures. Only an analysis
        without permutations is also split into runs of points.
        """
        analysis = plan.analysis
        measures = list(self.measure_labels(plan, method))
        if len(self.ids) <= _MAX_SCANS_IN_ONE_JOB:
            return []
        is_one_family = analysis.permutes and "measures" in analysis.across
        measures_by_job = [measures] if is_one_family else [[name] for name in measures]
        n_runs = 1 if analysis.permutes else math.ceil(len(self.ids) / _SCANS_PER_RUN)
        return [
            {"measures": job_measures, "run_of_points": [number, n_runs]}
            for job_measures in measures_by_job
            for number in range(n_runs)
        ]

    @property
    def members(self) -> dict[str, Any]:
        """The ids of the participants in the correspondences, and the scalars that are read."""
        return {"ids": self.ids, "scalars": self.study.read_scalars}

    def study_record(self) -> dict[str, Any]:
        """Return what the provenance record of a run says of the study as a whole."""
        study = self.study
        return {
            "settings": self.settings,
            "measures": study.measures,
            "excluded": study.excluded,
            "warnings": study.warnings,
            "contrasts": study.analyses[""].contrasts,
            "people": len(study.visits),
            "builders": len(study.builders),
            "multishell": study.multishell_models,
            "registered": sum(map(self.registered, self.ids)),
        }

    @property
    def reused_template(self) -> str | None:
        """The input for an earlier study's template, if this study reuses one."""
        return stand_in(self.study.template, "model", "template") if self.study.template else None

    @cached_property
    def anchor(self) -> str | None:
        """The participant who is placed in MNI space, in a study that registers no one."""
        return None if self.locators["registered"] else self.locators["labelled"][0]

    @cached_property
    def profiled(self) -> list[tuple[str, str]]:
        """The primary results that get profiles along their tracts.

        Their region is a traced bundle or at most three labels, or else the study has named, whole
        tracts.
        """

        def is_narrow(roi: str) -> bool:
            labels = self.regions[roi].get("labels")
            return roi in self.study.bundle_regions or (
                isinstance(labels, list) and len(labels) <= 3
            )

        has_tracts = "tracts" in self.study.atlas or not self.study.has_scans
        return [
            (method, roi) for method, roi in self.primary_results if has_tracts or is_narrow(roi)
        ]

    @property
    def scan_report_files(self) -> list[str]:
        """The files by which the report shows the scans and how well they were matched."""
        if not self.study.has_scans:
            return []
        names = ["figures/mean_fa.nii.gz", "figures/reference.jpg"]
        if self.study.in_template:
            names.append("template/overlay.jpg")
        with_fit_errors = [
            (method, roi) for method, roi in self.study.results if not self.study.is_compact(method)
        ]
        fits = [*self.per_result("fit.tsv", with_fit_errors), *self.per_result("template.png")]
        pictures = [*self.each("quality/overlay.jpg"), *self.each("quality/aligned.jpg")]
        return [*(self.root + name for name in names), *fits, *pictures]

    def region_quality(self, w: Any) -> dict[str, Any]:
        """Return the files that hold each participant's coverage and fit, in each region."""
        if not self.study.has_scans:
            return {}
        files: dict[str, Any] = {}
        for method, roi in self.primary_results:
            if self.study.is_compact(method):
                files[f"readings/{roi}"] = f"{self.root}{method}/{roi}/correspondences.npz"
            else:
                files[f"records/{roi}"] = self.each(f"quality/regions/{roi}.json")
                files[f"fit_errors/{roi}"] = f"{self.root}{method}/{roi}/fit.tsv"
        return files

    @property
    def backdrop(self) -> dict[str, str]:
        """The input for the mean FA that figures are drawn on, if the study has scans."""
        return {"backdrop": f"{self.root}figures/mean_fa.nii.gz"} if self.study.has_scans else {}

    def origin(self, method: str, w: Any) -> dict[str, Any]:
        """Return what a method's template is built from, as `models.save_model` stores it."""
        return {
            "region": self.settings["rois"][w.roi],
            "spacing": self.settings["spacing"],
            "settings": self.settings[method],
            "ids": self.study.builders,
            "space": self.settings["space"],
        }

    def model(self, method: str, w: Any) -> str:
        """Return the model of a method in the job's region: a saved one, or this study's."""
        if saved := self.study.models.get((method, w.roi)):
            return stand_in(saved, "model", method, w.roi, "model")
        return f"{self.root}{method}/{w.roi}/model.npz"

    def in_model(self, method: str, w: Any) -> list[str]:
        """Return the participants whose fits this run's model holds, and who need no projection.

        A method on the reference fits a person's mean scan, so repeated scans are not among them.
        """
        if (method, w.roi) in self.study.models:
            return []
        fits_mean_scans = METHODS[method].on_atlas
        return [
            who
            for who in self.study.builders
            if not (fits_mean_scans and self.study.has_repeat_scans(who))
        ]

    def projected(self, method: str, w: Any, suffix: str = "npz") -> list[str]:
        """Return the file of each participant who is projected onto a method's model."""
        in_model = set(self.in_model(method, w))
        folder = f"{self.root}{method}/{w.roi}/projected"
        return [f"{folder}/{who}.{suffix}" for who in self.ids if who not in in_model]

    def method_measures(self, w: Any) -> dict[str, Any]:
        """Return the measures that only the job's method gives, by name."""
        measures = METHODS[w.method].measures(self.settings[w.method])
        return {
            name: measure
            for name, measure in measures.items()
            if name in self.study.method_measures
        }

    def participant_folders(self, method: str, ids: list[str]) -> list[str]:
        """Return the participants' folders of a method that works in rounds."""
        return [f"{self.root}{method}/participants/{who}" for who in ids]

    def in_round(self, w: Any, number: object, name: str = "template") -> str:
        """Return the path of an archive of one round of the job's method."""
        return f"{self.root}{w.method}/rounds/{number}/{name}.npz"
