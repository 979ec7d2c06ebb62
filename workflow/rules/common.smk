# The study, and the words in which the rules speak of its files.

import re
import time
from functools import partial
from pathlib import Path

from wmdrift import packaged
from wmdrift.jobs import calls, progress
from wmdrift.jobs.calls import STEP, STEP_WITH_PROGRESS, given, nested, step
from wmdrift.jobs.layout import Layout
from wmdrift.jobs.recipes import Recipes
from wmdrift.jobs.sizes import Sizes
from wmdrift.jobs.start import on_first_job, open_study, repeat_problems
from wmdrift.methods import registry

# The study file and the sheet are checked against ../schemas here, before any job starts.
STUDY = open_study(config, workflow.configfiles)
SETTINGS = STUDY.settings
FILES = Layout(STUDY)
SIZE = Sizes(FILES)
RECIPES = Recipes(FILES)
ENVIRONMENT = str(packaged.ENVIRONMENT)
ENGINE = {"engine": SETTINGS["registration"]}
STARTED = time.time()
needs = partial(calls.needs, first=on_first_job(workflow, STUDY))
progress.watch(workflow)


wildcard_constraints:
    pool="|people/|validation/|validation/twins[0-9]+/",
    cohort="|validation/[^/]+/",
    who="[^/]+",
    roi="|".join(map(re.escape, SETTINGS["rois"])),
    method="|".join(registry.METHODS),


onsuccess:
    repeat_problems(Path(out("logs")), STARTED)


onerror:
    repeat_problems(Path(out("logs")), STARTED)


def out(name):
    return f"{FILES.root}{name}"


def subject(name):
    return out(f"{{pool}}subjects/{{who}}/{name}")


def result(name):
    return out(f"{{method}}/{{roi}}/{name}")


def in_rounds(name):
    return out(f"{{cohort}}{{method}}/rounds/{name}")


def logs(name):
    return out(f"logs/{name}.log")


def template(name):
    return out(f"{{pool}}template/{name}")


def reference(*keys):
    """The files that people are registered to: the atlas's, or those of the study's template."""
    return unpack(lambda w: FILES.reference(w, *keys))


def atlas(*keys):
    """The atlas's files, named `atlas_fa` and so on, for a rule that cannot do without."""
    return unpack(lambda w: FILES.required_atlas(*keys))


def any_atlas(*keys):
    """The same for a rule that can."""
    return unpack(lambda w: FILES.atlas(*keys))


def everyones(name):
    """One file of each participant in the job's cohort."""
    return lambda w: FILES.each(name.format(**w), w.get("cohort", ""))


def builders(name):
    """One file of each of those who build its template."""
    cohort = lambda w: w.get("cohort", "")
    return lambda w: FILES.each(name.format(**w), cohort(w), FILES.builders(cohort(w)))


def shapers(name):
    """One file of each of those who build the template."""
    return lambda w: FILES.means(name, w.pool, FILES.shapers(w.pool))


def shown(path, caption):
    """Put an output in Snakemake's own report."""
    labels = {"region": "{roi}", "content": caption} if "{roi}" in path else None
    caption = str(packaged.WORKFLOW / "report" / f"{caption}.rst")
    return report(path, caption=caption, category="{method}" if labels else "study", labels=labels)


def share(most):
    """The threads of a job that every result has. On one machine, those run side by side."""
    return lambda w: calls.share(most, workflow, len(STUDY.results))


def batch(name="registered"):
    """The group in which a participant's jobs are submitted, with those of a few others.

    The jobs after reading join that one only if no one else has to be waited for between them.
    """
    waits = STUDY.in_template or STUDY.statistics.person
    return lambda w: calls.group(w, name if waits else "participant")
