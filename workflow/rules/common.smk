# The study, and the functions by which the rules name its files.
#
# STUDY holds the study file and the sheet, and FILES lists the paths that follow from them. A rule's
# `params: **step("a.b", x=1)` with `shell: STEP` calls the function `wmdrift.a.b`, with the rule's
# named inputs and outputs and `x` as its arguments. `resources: **needs(...)` asks for megabytes and
# minutes. `stand_in` names one of the user's files, by a stand-in that changes with its content.
# `w` is always a job's wildcards.

import re

from wmdrift import packaged
from wmdrift.core.measures import MULTISHELL
from wmdrift.folder.inputs import stand_in
from wmdrift.jobs import calls
from wmdrift.jobs.calls import STEP, STEP_WITH_PROGRESS, needs, nested, step
from wmdrift.jobs.layout import Layout
from wmdrift.jobs.sizes import Sizes
from wmdrift.jobs.start import open_study, serve_submission
from wmdrift.methods import registry
from wmdrift.methods.tissue.labelled import labelled_scans
from wmdrift.statistics import design
from wmdrift.validation import cohorts
from wmdrift.validation.recipes import with_phantom

IS_SUBMISSION = serve_submission()
# The study file and the sheet are checked against ../schemas here, before any job starts.
STUDY = config.get("cohort") or with_phantom(open_study(config, workflow.configfiles))
SETTINGS = STUDY.settings
FILES = Layout(STUDY)
SIZE = Sizes(STUDY)
ENVIRONMENT = str(packaged.ENVIRONMENT)
ENGINE = {"engine": SETTINGS["registration"]}
ANALYSES = {plan.folder: plan for plan in STUDY.analyses.values()}


def any_of(names):
    """Return a wildcard constraint that matches just these names, of which one may be empty."""
    return f"(?:{'|'.join(map(re.escape, names))})" if names else "(?!)"


ANY_REGION = any_of(SETTINGS["rois"])


wildcard_constraints:
    who="[^/]+",
    part="[0-9]+",
    roi=ANY_REGION,
    prefix=any_of(ANALYSES),
    method="|".join(registry.METHODS),


def out(name):
    """Return the path of a file in the output folder."""
    return f"{FILES.root}{name}"


def subject_file(name):
    """Return the pattern of a file that each participant has."""
    return out(f"subjects/{{who}}/{name}")


def result_file(name):
    """Return the pattern of a file that each method has in each region."""
    return out(f"{{method}}/{{roi}}/{name}")


def analysis_file(name):
    """Return the pattern of a file that each analysis has.

    The wildcard `prefix` is empty for the main analysis, and otherwise analyses/<name>/.
    """
    return out(f"{{prefix}}{name}")


def analysis_result_file(name):
    """Return the pattern of a file that each analysis has for each method and region."""
    return analysis_file(f"{{method}}/{{roi}}/{name}")


def analysis_params(w):
    """Return the sheet and settings of the job's analysis, which depend on no other analysis."""
    return {"sheet": ANALYSES[w.prefix].sheet, "settings": ANALYSES[w.prefix].settings}


def rounds_file(name):
    """Return the pattern of a file in the rounds that build a method's own template."""
    return out(f"{{method}}/rounds/{name}")


def logs(name):
    return out(f"logs/{name}.log")


def template_file(name):
    """Return the path of a file of the study's FA template."""
    return out(f"template/{name}")


def reference_inputs(*keys):
    """Return as inputs the reference's files, which are the atlas's or the study template's."""
    return unpack(lambda w: FILES.reference(*keys))


def optional_reference_inputs(*keys):
    """Return as inputs those of the reference's files that the study has."""
    return unpack(lambda w: FILES.any_reference(*keys))


def region_inputs():
    """Return as inputs the reference's FA, and the label image that holds the job's region."""
    return unpack(lambda w: FILES.region(w.roi))


def atlas_inputs(*keys):
    """Return as inputs the atlas's files, named `atlas_fa` and so on. An atlas is required."""
    return unpack(lambda w: FILES.required_atlas(*keys))


def optional_atlas_inputs(*keys):
    """Return as inputs those of the atlas's files that the study has."""
    return unpack(lambda w: FILES.atlas(*keys))


def participants_files(name):
    """Return an input function that lists one file of each participant."""
    return lambda w: FILES.each(name.format(**w))


def builders_files(name):
    """Return an input function that lists one file of each builder."""
    return lambda w: FILES.each(name.format(**w), STUDY.builders)


def fitted_regions(method):
    """Return the wildcard constraint for the regions in which a method's model is fitted.

    It matches none if the study names a saved model, which must not be replaced.
    """
    has_saved_model = any(saved_method == method for saved_method, _ in STUDY.models)
    return any_of(()) if has_saved_model else ANY_REGION


def in_snakemake_report(path, caption):
    """Mark an output for Snakemake's own report, with the text of report/<caption>.rst."""
    labels = {"region": "{roi}", "content": caption} if "{roi}" in path else None
    if "{prefix}" in path:
        labels = labels | {"analysis": "{prefix}"}
    rst_file = str(packaged.WORKFLOW / "report" / f"{caption}.rst")
    return report(path, caption=rst_file, category="{method}" if labels else "study", labels=labels)


def shared_threads(most):
    """Return a function that gives up to `most` threads to a job of each method and region.

    On one machine those jobs run side by side, so they divide its cores.
    """
    return lambda w: calls.share(most, workflow.cores, 1 if IS_SUBMISSION else len(STUDY.results))


def parts_of_test(w, method):
    """Return the settings of each job that an analysis is split into. A small cohort has none."""
    return FILES.test_parts(ANALYSES[w.prefix], method.format(**w))


def statistics_threads(w, method):
    """Return the threads of a job that tests: one, unless it permutes or has parts to join."""
    if ANALYSES[w.prefix].analysis.permutes or parts_of_test(w, method):
        return shared_threads(8)(w)
    return 1


def modelled_columns():
    """Return the sheet's columns that are factors in the model of any analysis."""
    columns = set()
    for plan in ANALYSES.values():
        columns.update(design.factors(plan.sheet, plan.analysis))
    return sorted(columns)


def participant_job_group(name="registered"):
    """Return the group in which a participant's jobs are submitted, with those of a few others.

    The jobs after `read_scan` join its group only if they need not wait for other scans, as they
    must for the study's template or a person's mean. Otherwise their group is `name`.
    """
    waits_for_others = STUDY.in_template or STUDY.statistics.person
    return job_group(name if waits_for_others else "participant")


def job_group(name):
    """Return the name of a group of jobs within this study.

    Validation's cohorts are studies too, and a group that spanned several could wait for itself.
    """
    return config.get("name", "") + name


def template_round_file(number, name="fa.nii.gz"):
    """Return the path of a file in one round of building the study's FA template."""
    return template_file(f"rounds/{number}/{name}")


def simulated_file(name):
    """Return the pattern of a simulated participant's file.

    The wildcard `place` is empty for the phantom's participants, and validation/ for copies.
    """
    return out(f"{{place,|validation/}}subjects/{{who}}/simulated/{name}")


def simulated_maps(w):
    """Return a simulated participant's maps. A copy's are the same in every cohort that has it."""
    path = f"subjects/{w.who}/scan/maps.npz"
    if not w.place:
        return out(path)
    cohort_name = next(name for name, cohort in COPIES.items() if w.who in cohort.participants)
    return out(f"validation/{cohort_name}/{path}")


def twins_file(name, kind=cohorts.TWIN):
    """Return the pattern of a file of a twin, or with the `kind` AS_SCANNED, of their original."""
    return out(f"validation/{{name,twins[0-9]+}}/subjects/{kind}{{who}}/{name}")


def labelled_structural_scans():
    """Return by id the user's structural scans with labels, or else the builders' simulated."""
    if supplied := labelled_scans(STUDY):
        return {who: FILES.supplied(who, files) for who, files in supplied.items()}
    return {
        who: FILES.structural(who)
        | {"tissue_labels": out(f"subjects/{who}/simulated/tissue_labels.nii.gz")}
        for who in STUDY.builders
    }
