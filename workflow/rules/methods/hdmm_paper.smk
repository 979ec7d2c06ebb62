# Target `paper`: the tables and figures of Ravikumar et al. 2019, for the study at hand.

from wmdrift.papers.hdmm import plan

CALLOSUM, CINGULUM = PAIR = list(plan.regions(SETTINGS).values())
COMPARED = [
    (method, roi)
    for method in dict.fromkeys([*plan.COMPARED, *SETTINGS["methods"]])
    for roi in dict.fromkeys(PAIR)
    if STUDY.applies(method, roi)
]
FIRST = STUDY.builders[0]
GROUPS = {who: STUDY.groups[who] for who in STUDY.builders}
FIGURE = {n: [out(f"figures/figure{n}.{end}") for end in ("png", "pdf")] for n in range(8)}


rule paper:
    localrule: True
    input:
        [out(f"tables/table{number}.tsv") for number in range(1, 9)],
        [FIGURE[number] for number in (1, 3, 4, 5, 6, 7)],


rule paper_rigid:
    """Table 1 and Figure 3: recover known rotations of one callosum."""
    input:
        points=out(f"subjects/{FIRST}/{CALLOSUM}.npz"),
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
        points=builders("{roi}.npz"),
    output:
        table=out("tables/sweeps/{roi}/M{components,[0-9]+}.tsv"),
    params: **step("papers.hdmm.tables.sweep", ids=STUDY.builders, settings=HDMM_SETTINGS)
    resources: **needs(1000, 10, SIZE.builders_points, (400, 6))
    log: logs("paper/sweeps/{roi}/M{components}")
    conda: ENVIRONMENT
    shell: STEP


rule paper_sweep_table:
    """Tables 2 to 7: a fit error by group and number of components."""
    input:
        sweeps=lambda w: [out(name) for name in plan.sweep(SETTINGS, w.number).tables()],
    output:
        table=out("tables/table{number,[2-7]}.tsv"),
    params:
        **step(
            "papers.hdmm.tables.sweep_table",
            plan=lambda w: plan.sweep(SETTINGS, w.number),
            groups=GROUPS,
        ),
    resources: **needs(600, 2)
    log: logs("paper/table{number}")
    conda: ENVIRONMENT
    shell: STEP


rule paper_ranges:
    """Table 8: the range of mean FA by method."""
    input:
        correspondences=FILES.per_result("correspondences.npz", COMPARED),
    output:
        table=out("tables/table8.tsv"),
    params: **step("papers.hdmm.tables.ranges", groups=STUDY.groups, results=COMPARED)
    resources: **needs(1000, 5, SIZE.thousands, (300, 0.5))
    log: logs("paper/table8")
    conda: ENVIRONMENT
    shell: STEP


rule paper_labels:
    """Figure 1: the labels in the atlas and in one participant."""
    input:
        atlas("fa", "labels"),
        fa=out(f"subjects/{FIRST}/fa.nii.gz"),
        labels=out(f"subjects/{FIRST}/labels.nii.gz"),
    output:
        plots=FIGURE[1],
    params: **step("papers.hdmm.plots.labels", who=FIRST, rois=FILES.regions)
    resources: **needs(2500, 5)
    log: logs("paper/figure1")
    conda: ENVIRONMENT
    shell: STEP


rule paper_errors:
    """Figures 4 to 7: maps and histograms of the fit errors."""
    input:
        correspondences=[out(f"hdmm/{roi}/correspondences.npz") for roi in PAIR],
        points=[path for roi in PAIR for path in FILES.each(f"{roi}.npz", ids=GROUPS)],
    output:
        **{f"figure{number}": FIGURE[number] for number in (4, 5, 6, 7)},
    params: **step("papers.hdmm.plots.errors", groups=GROUPS, rois=PAIR)
    resources: **needs(2000, 10)
    log: logs("paper/errors")
    conda: ENVIRONMENT
    shell: STEP
