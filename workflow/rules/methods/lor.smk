# Target `paper_lor`: the experiments of Jensen et al. 2019. The template's rules are in rounds.smk.


rule paper_lor:
    localrule: True
    input:
        out("lor/paper/tracts"),
        out("lor/paper/scales"),


rule lor_paper_tracts:
    """Register simulated tracts that curve, cross, shear, fan and kiss."""
    output:
        folder=directory(out("lor/paper/tracts")),
    params: **step("papers.lor.constellations.run")
    resources: **needs(1500, 10)
    log: logs("lor/paper/tracts")
    conda: ENVIRONMENT
    shell: STEP


rule lor_paper_scales:
    """Recover a known warp of one series, with various bins, kappas and resolutions."""
    input:
        unpack(lambda w: FILES.alignment_inputs("lor", *FILES.some_builders(1))),
    output:
        folder=directory(out("lor/paper/scales")),
    params:
        **step(
            "papers.lor.scales.run",
            scan_format=FILES.series_format(*FILES.some_builders(1)),
            options=SETTINGS["lor"],
        ),
    threads: 2
    resources: **needs(8000, 90)
    log: logs("lor/paper/scales")
    conda: ENVIRONMENT
    shell: STEP
