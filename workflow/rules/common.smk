# The study, and the words in which the rules speak of its files.
#
# STUDY holds the study file and the sheet, and FILES lists the paths that follow from them. A rule's
# `params: **step("a.b", x=1)` with `shell: STEP` calls the function `wmdrift.a.b`, with the rule's
# named inputs and outputs and `x` as its arguments. `resources: **needs(...)` asks for megabytes and
# minutes. `given` names one of the user's files, by a stand-in that changes with its content.

import re

from wmdrift import packaged
from wmdrift.core.measures import MULTISHELL
from wmdrift.folder.inputs import given
from wmdrift.jobs import calls
from wmdrift.jobs.calls import STEP, STEP_WITH_PROGRESS, needs, nested, step
from wmdrift.jobs.layout import Layout
from wmdrift.jobs.sizes import Sizes
from wmdrift.jobs.start import open_study, serve_submission
from wmdrift.methods import registry
from wmdrift.papers.tissue.heads import labelled
from wmdrift.statistics import design
from wmdrift.validation import cohorts
from wmdrift.validation.recipes import with_phantom

# The study file and the sheet are checked against ../schemas here, before any job starts.
STUDY = config.get("cohort") or with_phantom(open_study(config, workflow.configfiles))
SETTINGS = STUDY.settings
IS_SUBMISSION = serve_submission()
FILES = Layout(STUDY)
SIZE = Sizes(STUDY)
ENVIRONMENT = str(packaged.ENVIRONMENT)
ENGINE = {"engine": SETTINGS["registration"]}
ANALYSES = {plan.folder: plan for plan in STUDY.analyses.values()}


def any_of(names):
    """A wildcard's constraint that matches just these names, of which one may be empty."""
    return f"(?:{'|'.join(map(re.escape, names))})" if names else "(?!)"


REGIONS = any_of(SETTINGS["rois"])


wildcard_constraints:
    who="[^/]+",
    part="[0-9]+",
    roi=REGIONS,
    prefix=any_of(ANALYSES),
    method="|".join(registry.METHODS),


def out(name):
    return f"{FILES.root}{name}"


def subject(name):
    return out(f"subjects/{{who}}/{name}")


def result(name):
    return out(f"{{method}}/{{roi}}/{name}")


def analysed(name):
    """A file of one analysis. The `prefix` is empty for the main one, and else analyses/<name>/."""
    return out(f"{{prefix}}{name}")


def tested(name):
    return analysed(f"{{method}}/{{roi}}/{name}")


def analysis(w):
    """What a job that tests needs to know of its analysis, which says nothing of any other."""
    return {"sheet": ANALYSES[w.prefix].sheet, "settings": ANALYSES[w.prefix].settings}


def in_rounds(name):
    return out(f"{{method}}/rounds/{name}")


def logs(name):
    return out(f"logs/{name}.log")


def template(name):
    return out(f"template/{name}")


def reference(*keys):
    """The files that people are registered to: the atlas's, or those of the study's template."""
    return unpack(lambda w: FILES.reference(*keys))


def any_reference(*keys):
    """The same files, for a rule that can do without them."""
    return unpack(lambda w: FILES.any_reference(*keys))


def region():
    """The reference's FA, and the labels that hold the job's region."""
    return unpack(lambda w: FILES.region(w.roi))


def atlas(*keys):
    """The atlas's files, named `atlas_fa` and so on, for a rule that cannot do without."""
    return unpack(lambda w: FILES.required_atlas(*keys))


def any_atlas(*keys):
    """The same for a rule that can."""
    return unpack(lambda w: FILES.atlas(*keys))


def everyones(name):
    """One file of each participant."""
    return lambda w: FILES.each(name.format(**w))


def builders(name):
    """One file of each of those who build the templates."""
    return lambda w: FILES.each(name.format(**w), STUDY.builders)


def fitted_regions(method):
    """Match every region, or none if the study names a saved model, which must not be replaced."""
    return any_of(()) if any(key[0] == method for key in STUDY.models) else REGIONS


def shown(path, caption):
    """Put an output in Snakemake's own report."""
    labels = {"region": "{roi}", "content": caption} if "{roi}" in path else None
    labels = labels | {"analysis": "{prefix}"} if "{prefix}" in path else labels
    caption = str(packaged.WORKFLOW / "report" / f"{caption}.rst")
    return report(path, caption=caption, category="{method}" if labels else "study", labels=labels)


def share(most):
    """The threads of a job that every result has. On one machine, those run side by side."""
    return lambda w: calls.share(most, workflow.cores, 1 if IS_SUBMISSION else len(STUDY.results))


def batch(name="registered"):
    """The group in which a participant's jobs are submitted, with those of a few others.

    The jobs after reading join that one only if no one else has to be waited for between them.
    """
    waits = STUDY.in_template or STUDY.statistics.person
    return grouped(name if waits else "participant")


def grouped(name):
    """Name a group of this study's. One that spanned studies could have to wait for itself."""
    return config.get("name", "") + name


def in_template_round(number, name="fa.nii.gz"):
    return template(f"rounds/{number}/{name}")


def simulated(name):
    """A file of a phantom's participant, or with the `place` validation/, of a copy."""
    return out(f"{{place,|validation/}}subjects/{{who}}/simulated/{name}")


def simulated_maps(w):
    """A copy's maps are the same in every cohort that has it."""
    cohort = next(n for n, one in COPIES.items() if w.who in one.participants) if w.place else None
    return out(f"{f'validation/{cohort}/' if cohort else ''}subjects/{w.who}/scan/maps.npz")


def twins_file(name, kind=cohorts.TWIN):
    return out(f"validation/{{name,twins[0-9]+}}/subjects/{kind}{{who}}/{name}")


def labelled_heads():
    """The user's structural scans with labels, or without any, the builders' simulated ones."""
    if own := labelled(STUDY):
        return {who: FILES.supplied(who, files) for who, files in own.items()}
    labels = lambda who: out(f"subjects/{who}/simulated/tissue_labels.nii.gz")
    return {who: FILES.structural(who) | {"tissue_labels": labels(who)} for who in STUDY.builders}
