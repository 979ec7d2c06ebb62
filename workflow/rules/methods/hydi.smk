# Target `paper_hydi`: the experiments of Du et al. 2014. The atlas's rules are in rounds.smk.

# The few builders whom the experiments use, each with the format of their series.
HYDI_PAPER_FORMATS = {who: FILES.series_format(who) for who in FILES.some_builders(6)}


rule paper_hydi:
    localrule: True
    input:
        out("hydi/paper/atlas"),
        out("hydi/paper/mapping"),


rule hydi_paper_atlas:
    """Build the atlas of a few participants twice, from different hyperatlases."""
    input:
        unpack(lambda w: nested("files", {who: FILES.alignment_inputs("hydi", who) for who in HYDI_PAPER_FORMATS})),
    output:
        folder=directory(out("hydi/paper/atlas")),
    params: **step("papers.hydi.atlases.run", formats=HYDI_PAPER_FORMATS, options=SETTINGS["hydi"])
    threads: 4
    resources: **needs(16000, 240)
    log: logs("hydi/paper/atlas")
    conda: ENVIRONMENT
    shell: STEP


rule hydi_paper_mapping:
    """Map a few participants to the study's atlas with and without Term B, and by tensors."""
    input:
        unpack(lambda w: nested("files", {who: FILES.alignment_inputs("hydi", who) for who in HYDI_PAPER_FORMATS})),
        template=out("hydi/template"),
        sites=[out(f"hydi/{roi}/sites.npz") for roi in FILES.regions],
    output:
        folder=directory(out("hydi/paper/mapping")),
    params: **step("papers.hydi.mapping.run", formats=HYDI_PAPER_FORMATS, options=SETTINGS["hydi"])
    threads: 2
    resources: **needs(8000, 120)
    log: logs("hydi/paper/mapping")
    conda: ENVIRONMENT
    shell: STEP
