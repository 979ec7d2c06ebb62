# Tissue volumes, and the target `paper_tissue`: the experiments of Blaiotta et al. 2018. The
# template's rules are in rounds.smk.


rule tissue_volumes:
    """Tabulate each participant's volume of each tissue."""
    input:
        folders=lambda w: FILES.participant_folders("tissue", FILES.ids),
    output:
        table=out("tables/tissue_volumes.tsv"),
    params: **step("methods.tissue.commands.volumes")
    resources: **needs(1000, 5, SIZE.thousands, (10, 0.2))
    log: logs("tissue/volumes")
    conda: ENVIRONMENT
    shell: STEP


rule paper_tissue:
    localrule: True
    input:
        out("tissue/paper/cohort"),
        out("tissue/paper/bias"),


rule tissue_paper_cohort:
    """Build the template of labelled scans with and without their labels, and score both."""
    input:
        unpack(lambda w: nested("files", labelled_structural_scans())),
    output:
        folder=directory(out("tissue/paper/cohort")),
    params: **step("papers.tissue.cohort.run", options=SETTINGS["tissue"])
    threads: 4
    resources: **needs(12000, 240)
    log: logs("tissue/paper/cohort")
    conda: ENVIRONMENT
    shell: STEP


rule tissue_paper_bias:
    """Recover known bias fields and tissues at the paper's levels of noise and bias."""
    input:
        brainweb=brainweb_file,
        labels=lambda w: list(labelled_structural_scans().values())[0]["tissue_labels"],
        template=out("tissue/paper/cohort"),
    output:
        folder=directory(out("tissue/paper/bias")),
    params: **step("papers.tissue.bias.run", options=SETTINGS["tissue"])
    threads: 2
    resources: **needs(6000, 60)
    log: logs("tissue/paper/bias")
    conda: ENVIRONMENT
    shell: STEP
