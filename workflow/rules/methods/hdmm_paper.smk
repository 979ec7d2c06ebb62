# Target `paper`: the tables and figures of Ravikumar et al. 2019, for the study at hand.

from wmdrift.papers.hdmm import plan

PAPER_REGIONS = list(plan.regions(SETTINGS).values())  # the callosum and the cingulum
CALLOSUM = PAPER_REGIONS[0]
COMPARED_RESULTS = [
    (method, roi)
    for method in dict.fromkeys([*plan.COMPARED, *SETTINGS["methods"]])
    for roi in dict.fromkeys(PAPER_REGIONS)
    if STUDY.applies(method, roi)
]
FIRST_BUILDER = STUDY.builders[0]
BUILDER_GROUPS = {who: STUDY.groups[who] for who in STUDY.builders}
FIGURE = {n: [out(f"figures/figure{n}.{end}") for end in ("png", "pdf")] for n in range(8)}


rule paper:
    localrule: True
    input:
        [out(f"tables/table{number}.tsv") for number in range(1, 9)],
        [FIGURE[number] for number in (1, 3, 4, 5, 6, 7)],


rule paper_rigid:
    """Recover known rotations of one callosum, for Table 1 and Figure 3."""
    input:
        points=out(f"subjects/{FIRST_BUILDER}/{CALLOSUM}.npz"),
    output:
        table=out("tables/table1.tsv"),
        plots=FIGURE[3],
    params:
        **step(
            "papers.hdmm.rigid.run",
            components=SETTINGS["rois"][CALLOSUM]["components"],
            repeats=SETTINGS["paper"]["repeats"],
            seed=SETTINGS["seed"],
        ),
    threads: 4
    resources: **needs(2000, 30)
    log: logs("paper/rigid")
    conda: ENVIRONMENT
    shell: STEP_WITH_PROGRESS


rule paper_sweep:
    """Fit one region with one number of components."""
    input:
        points=builders_files("{roi}.npz"),
    output:
        table=out("tables/sweeps/{roi}/M{components,[0-9]+}.tsv"),
    params: **step("papers.hdmm.tables.sweep", ids=STUDY.builders, settings=HDMM_SETTINGS)
    resources: **needs(1000, 10, SIZE.builders_points, (400, 6))
    log: logs("paper/sweeps/{roi}/M{components}")
    conda: ENVIRONMENT
    shell: STEP


rule paper_sweep_table:
    """Tabulate a fit error by group and number of components, as one of Tables 2 to 7."""
    input:
        sweeps=lambda w: [out(name) for name in plan.sweep(SETTINGS, w.number).tables()],
    output:
        table=out("tables/table{number,[2-7]}.tsv"),
    params:
        **step(
            "papers.hdmm.tables.sweep_table",
            plan=lambda w: plan.sweep(SETTINGS, w.number),
            groups=BUILDER_GROUPS,
        ),
    resources: **needs(600, 2)
    log: logs("paper/table{number}")
    conda: ENVIRONMENT
    shell: STEP


rule paper_ranges:
    """Tabulate the range of mean FA by method, as Table 8."""
    input:
        correspondences=FILES.per_result("correspondences.npz", COMPARED_RESULTS),
    output:
        table=out("tables/table8.tsv"),
    params: **step("papers.hdmm.tables.ranges", groups=STUDY.groups, results=COMPARED_RESULTS)
    resources: **needs(1000, 5, SIZE.thousands, (300, 0.5))
    log: logs("paper/table8")
    conda: ENVIRONMENT
    shell: STEP


rule paper_labels:
    """Draw the labels in the atlas and in one participant, as Figure 1."""
    input:
        atlas_inputs("fa", "labels"),
        fa=out(f"subjects/{FIRST_BUILDER}/fa.nii.gz"),
        labels=out(f"subjects/{FIRST_BUILDER}/labels.nii.gz"),
    output:
        plots=FIGURE[1],
    params: **step("papers.hdmm.plots.labels", who=FIRST_BUILDER, rois=FILES.regions)
    resources: **needs(2500, 5)
    log: logs("paper/figure1")
    conda: ENVIRONMENT
    shell: STEP


rule paper_errors:
    """Draw maps and histograms of the fit errors, as Figures 4 to 7."""
    input:
        correspondences=[out(f"hdmm/{roi}/correspondences.npz") for roi in PAPER_REGIONS],
        points=[path for roi in PAPER_REGIONS for path in FILES.each(f"{roi}.npz", ids=BUILDER_GROUPS)],
    output:
        **{f"figure{number}": FIGURE[number] for number in (4, 5, 6, 7)},
    params: **step("papers.hdmm.plots.errors", groups=BUILDER_GROUPS, rois=PAPER_REGIONS)
    resources: **needs(2000, 10)
    log: logs("paper/errors")
    conda: ENVIRONMENT
    shell: STEP
