# Target `paper`: the tables and figures of Ravikumar et al. 2019, for the study at hand.


include: "functions/paper.smk"


rule paper:
    localrule: True
    input:
        [f"{OUT}tables/table{number}.tsv" for number in range(1, 9)],
        [figure(number) for number in (1, 3, 4, 5, 6, 7)],


rule paper_rigid:
    """Table 1 and Figure 3: recover known rotations of one callosum."""
    input:
        points=FILES.each(f"{CALLOSUM}.npz", ids=[FIRST])[0],
    output:
        table=out("tables/table1.tsv"),
        plots=figure(3),
    log:
        logs("paper/rigid"),
    params:
        **step("paper_rigid", RIGID),
    threads: 4
    resources:
        **needs(2000, 30),
    conda:
        ENVIRONMENT
    shell:
        STEP_WITH_PROGRESS


rule paper_sweep:
    """Fit one region with one number of components."""
    input:
        points=lambda w: FILES.each(f"{w.roi}.npz", ids=STUDY.builders),
    output:
        table=out("tables/sweeps/{roi}/M{components,[0-9]+}.tsv"),
    log:
        logs("paper/sweeps/{roi}/M{components}"),
    params:
        **step("paper_sweep", sweep_settings),
    threads: 1
    resources:
        **needs(1000, 10, FILES.builders_points, (400, 6)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule paper_sweep_table:
    """Tables 2 to 7: a fit error by group and number of components."""
    input:
        sweeps=sweeps,
    output:
        table=out("tables/table{number,[2-7]}.tsv"),
    log:
        logs("paper/table{number}"),
    params:
        **step("paper_sweep_table", sweep_table_settings),
    threads: 1
    resources:
        **needs(600, 2),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule paper_ranges:
    """Table 8: the range of mean FA by method."""
    input:
        correspondences=FILES.per_result("correspondences.npz", COMPARED),
    output:
        table=out("tables/table8.tsv"),
    log:
        logs("paper/table8"),
    params:
        **step("paper_ranges", {"groups": STUDY.groups, "results": COMPARED}),
    threads: 1
    resources:
        **needs(1000, 5, FILES.thousands, (300, 0.5)),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule paper_labels:
    """Figure 1: the labels in the atlas and in one participant."""
    input:
        unpack(atlas_images),
        fa=FILES.each("fa.nii.gz", ids=[FIRST])[0],
        labels=FILES.each("labels.nii.gz", ids=[FIRST])[0],
    output:
        plots=figure(1),
    log:
        logs("paper/figure1"),
    params:
        **step("paper_labels", {"who": FIRST, "rois": FILES.regions}, atlas_images),
    threads: 1
    resources:
        **needs(2500, 5),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule paper_errors:
    """Figures 4 to 7: maps and histograms of the fit errors."""
    input:
        correspondences=[f"{OUT}hdmm/{roi}/correspondences.npz" for roi in (CALLOSUM, CINGULUM)],
        points=[p for roi in (CALLOSUM, CINGULUM) for p in FILES.each(f"{roi}.npz", ids=BUILDERS)],
    output:
        figure4=figure(4),
        figure5=figure(5),
        figure6=figure(6),
        figure7=figure(7),
    log:
        logs("paper/errors"),
    params:
        **step("paper_errors", {"groups": BUILDERS, "rois": [CALLOSUM, CINGULUM]}),
    threads: 1
    resources:
        **needs(2000, 10),
    conda:
        ENVIRONMENT
    shell:
        STEP
