"""Plain `snakemake` runs the example, or the study given by `--config study=FILE`."""

from wmdrift.folder import receipts
from wmdrift.jobs.start import open_study

study = open_study(config, workflow.configfiles)
if "participants" not in config:
    config["study"] = str(study.file)


# Working where `wmdrift run` does lets both see what the other has done.
workdir: study.output


receipts.FOLDER.mkdir(parents=True, exist_ok=True)


include: "workflow/Snakefile"


rule default:
    default_target: True
    input:
        rules.all.input,
