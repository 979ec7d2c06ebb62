# Tables, images and plots of each result; then quality control and the record of the run.

LABELS = {name: one.label for name, one in registry.measures(SETTINGS).items()}


rule fit_errors_batch:
    """Measure how closely the points follow their own, for one batch of the participants."""
    input:
        correspondences=result("correspondences.npz"),
        points=lambda w: FILES.each(f"{w.roi}.npz", FILES.batch(w)),
    output:
        table=temp(result("parts/fit_{part}.tsv")),
    params: **step("report.steps.tables.fit_errors", ids=FILES.batch)
    resources: **needs(1000, 10)
    log: logs("{method}/{roi}/parts/fit_{part}")
    conda: ENVIRONMENT
    shell: STEP


rule fit_errors:
    """Join the batches' fit errors."""
    input:
        parts=FILES.per_batch(result("parts/fit_{part}.tsv")),
    output:
        table=result("fit.tsv"),
    params: **step("report.steps.tables.join")
    localrule: True
    resources: **needs(600, 2)
    log: logs("{method}/{roi}/fit_errors")
    conda: ENVIRONMENT
    shell: STEP


rule locate:
    """Place and name each template point in the atlas."""
    input:
        any_reference("fa", "labels"),
        any_atlas("names"),
        unpack(overlapping_tracts),
        to_mni=out("mni/to_mni.nii.gz"),
        placed=out("mni/record.json"),
        correspondences=result("correspondences.npz"),
        labels=FILES.each("labels.nii.gz", ids=FILES.locators["labelled"]),
        to_reference=FILES.each(FILES.to_reference, ids=FILES.locators["registered"]),
    output:
        table=result("points.tsv"),
    params:
        **step(
            "report.steps.locate.run",
            FILES.locators,
            region=lambda w: FILES.regions[w.roi],
            anchor=FILES.anchor,
            own_labels=STUDY.self_labelled,
            in_template=STUDY.in_template,
        ),
    resources: **needs(1500, 5, SIZE.cohort_points, (0, 0.05))
    log: logs("{method}/{roi}/locate")
    conda: ENVIRONMENT
    shell: STEP


rule parcellation:
    """Give each voxel to its nearest point, which is how values at points become images."""
    input:
        any_reference("labels"),
        points=result("points.tsv"),
    output:
        parcellation=result("parcellation.nii.gz"),
    params:
        **step(
            "report.steps.export.parcellate",
            in_template=STUDY.in_template,
            skeleton=lambda w: registry.METHODS[w.method].skeleton,
        ),
    resources: **needs(1000, 5, SIZE.points, (8000, 10))
    log: logs("{method}/{roi}/parcellation")
    conda: ENVIRONMENT
    shell: STEP


rule export:
    """Write an analysis's results as NIfTI and VTK, and tabulate their clusters."""
    input:
        tested("tests.json"),
        result("parcellation.nii.gz"),
        tests=tested("tests.tsv"),
        points=result("points.tsv"),
    output:
        clusters=shown(tested("clusters.tsv"), "clusters"),
        volumes=directory(tested("maps")),
        vtk_points=tested("points.vtk"),
    params: **step("report.steps.export.run")
    resources: **needs(1000, 5, SIZE.points, (8000, 10))
    log: logs("{prefix}{method}/{roi}/export")
    conda: ENVIRONMENT
    shell: STEP


rule draw_template:
    """Plot a method's points."""
    input:
        points=result("points.tsv"),
    output:
        plot=shown(result("template.png"), "template"),
    params: **step("report.steps.plots.draw_template")
    resources: **needs(1000, 5, SIZE.points, (8000, 20))
    log: logs("{method}/{roi}/draw_template")
    conda: ENVIRONMENT
    shell: STEP


rule draw:
    """Plot an analysis's effects."""
    input:
        tested("tests.json"),
        tests=tested("tests.tsv"),
        points=result("points.tsv"),
    output:
        plot=shown(tested("effects.png"), "effects"),
    params: **step(f"report.steps.{'plots.draw_effects' if STUDY.has_scans else 'profiles.effects'}", reference=MAIN.analysis.reference)
    resources: **needs(1000, 5, SIZE.points, (8000, 20))
    log: logs("{prefix}{method}/{roi}/draw")
    conda: ENVIRONMENT
    shell: STEP


rule plots:
    """The plots of all effects, which a compact study draws only on demand."""
    localrule: True
    input:
        FILES.per_test("effects.png"),


rule draw_design:
    """Plot an analysis's design matrix."""
    input:
        description=analysed("{}/{}/tests.json".format(*STUDY.results[0])),
    output:
        plots=[analysed("figures/design.png"), analysed("figures/design.pdf")],
    params: **step("report.steps.plots.draw_design")
    resources: **needs(600, 2)
    log: logs("{prefix}draw_design")
    conda: ENVIRONMENT
    shell: STEP


rule draw_convergence:
    """Plot the course of a fit."""
    input:
        record=result("convergence.json"),
    output:
        plot=result("convergence.png"),
    params: **step("report.steps.plots.draw_convergence")
    resources: **needs(600, 2)
    log: logs("{method}/{roi}/draw_convergence")
    conda: ENVIRONMENT
    shell: STEP


rule participants:
    """Keep the sheet's groups and covariates beside the results."""
    output:
        table=out("tables/participants.tsv"),
    params: **step("report.steps.tables.participants", sheet=lambda w: STUDY.sheet_rows)
    resources: **needs(600, 2)
    log: logs("participants")
    conda: ENVIRONMENT
    shell: STEP


rule region_means:
    """Tabulate each participant's mean values in each region."""
    input:
        correspondences=FILES.per_result("correspondences.npz"),
    output:
        table=out("tables/region_means.tsv"),
    params: **step("report.steps.tables.region_means", groups=STUDY.groups, results=STUDY.results, scalars=STUDY.tabulated)
    resources: **needs(1000, 5, SIZE.thousands, (50, 0.5))
    log: logs("region_means")
    conda: ENVIRONMENT
    shell: STEP


rule agreement:
    """Compare the methods' findings in one region, point by point."""
    input:
        correspondences=lambda w: FILES.per_result("correspondences.npz", FILES.compared[w.roi]),
        tests=lambda w: [out(f"{w.prefix}{method}/{roi}/tests.tsv") for method, roi in FILES.compared[w.roi]],
        points=lambda w: FILES.per_result("points.tsv", FILES.compared[w.roi]),
    output:
        pairs=analysed("tables/agreement/{roi}/pairs.tsv"),
        votes=analysed("tables/agreement/{roi}/points.tsv"),
        plot=analysed("figures/agreement/{roi}.png"),
    params:
        **step(
            "report.steps.agreement.run",
            methods=lambda w: [method for method, _ in FILES.compared[w.roi]],
            labels=LABELS,
            spacing=SETTINGS["spacing"],
        ),
    resources: **needs(1500, 10, SIZE.points, (16000, 60))
    log: logs("{prefix}agreement/{roi}")
    conda: ENVIRONMENT
    shell: STEP


rule quality:
    """Rank the participants by registration, coverage and fit."""
    input:
        unpack(FILES.region_quality),
        scans=everyones("scan/record.json"),
        overlays=everyones("quality/registration.json"),
    output:
        table=shown(out("tables/quality.tsv"), "quality"),
    params: **step("report.steps.quality.run", groups=STUDY.groups, rois=FILES.regions)
    resources: **needs(600, 3, SIZE.thousands, (20, 0.5))
    log: logs("quality")
    conda: ENVIRONMENT
    shell: STEP


rule record:
    """Record the settings, versions and input checksums."""
    input:
        unpack(recorded_files),
        unpack(lambda w: {"placed": out("mni/record.json")} if STUDY.has_scans else {}),
        scans=everyones("scan/record.json"),
    output:
        record=out("provenance.json"),
    params: **step("report.steps.provenance.run", groups=STUDY.groups, about=FILES.about())
    resources: **needs(600, 3, SIZE.thousands, (20, 0.5))
    log: logs("record")
    conda: ENVIRONMENT
    shell: STEP
