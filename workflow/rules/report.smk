# Tables, images and plots of each result; then quality control and the record of the run.

MEASURE_LABELS = {name: measure.label for name, measure in registry.measures(SETTINGS).items()}


rule fit_errors_batch:
    """Measure how well the template fits each participant's own points, for one batch of them."""
    input:
        correspondences=result_file("correspondences.npz"),
        points=lambda w: FILES.each(f"{w.roi}.npz", FILES.batch(w)),
    output:
        table=temp(result_file("parts/fit_{part}.tsv")),
    params: **step("report.steps.tables.fit_errors", ids=FILES.batch)
    resources: **needs(1000, 10)
    log: logs("{method}/{roi}/parts/fit_{part}")
    conda: ENVIRONMENT
    shell: STEP


rule fit_errors:
    """Join the batches' fit errors."""
    input:
        parts=FILES.per_batch(result_file("parts/fit_{part}.tsv")),
    output:
        table=result_file("fit.tsv"),
    params: **step("report.steps.tables.join")
    localrule: True
    resources: **needs(600, 2)
    log: logs("{method}/{roi}/fit_errors")
    conda: ENVIRONMENT
    shell: STEP


rule locate:
    """Place and name each template point in the atlas."""
    input:
        optional_reference_inputs("fa", "labels"),
        optional_atlas_inputs("names"),
        unpack(overlapping_tracts),
        to_mni=out("mni/to_mni.nii.gz"),
        mni_record=out("mni/record.json"),
        correspondences=result_file("correspondences.npz"),
        labels=FILES.each("labels.nii.gz", ids=FILES.locators["labelled"]),
        to_reference=FILES.each(FILES.to_reference, ids=FILES.locators["registered"]),
    output:
        table=result_file("points.tsv"),
    params:
        **step(
            "report.steps.locate.run",
            FILES.locators,
            region=lambda w: FILES.regions[w.roi],
            anchor=FILES.anchor,
            own_labels=STUDY.all_have_labels,
            in_template=STUDY.in_template,
        ),
    resources: **needs(1500, 5, SIZE.cohort_points, (0, 0.05))
    log: logs("{method}/{roi}/locate")
    conda: ENVIRONMENT
    shell: STEP


rule parcellation:
    """Assign each voxel to its nearest point, so that values at points can become images."""
    input:
        optional_reference_inputs("labels"),
        points=result_file("points.tsv"),
    output:
        parcellation=result_file("parcellation.nii.gz"),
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
        analysis_result_file("tests.json"),
        result_file("parcellation.nii.gz"),
        tests=analysis_result_file("tests.tsv"),
        points=result_file("points.tsv"),
    output:
        clusters=in_snakemake_report(analysis_result_file("clusters.tsv"), "clusters"),
        volumes=directory(analysis_result_file("maps")),
        vtk_points=analysis_result_file("points.vtk"),
    params: **step("report.steps.export.run")
    resources: **needs(1000, 5, SIZE.points, (8000, 10))
    log: logs("{prefix}{method}/{roi}/export")
    conda: ENVIRONMENT
    shell: STEP


rule draw_template:
    """Plot a method's points."""
    input:
        points=result_file("points.tsv"),
    output:
        plot=in_snakemake_report(result_file("template.png"), "template"),
    params: **step("report.steps.plots.draw_template")
    resources: **needs(1000, 5, SIZE.points, (8000, 20))
    log: logs("{method}/{roi}/draw_template")
    conda: ENVIRONMENT
    shell: STEP


rule draw:
    """Plot an analysis's effects."""
    input:
        analysis_result_file("tests.json"),
        tests=analysis_result_file("tests.tsv"),
        points=result_file("points.tsv"),
    output:
        plot=in_snakemake_report(analysis_result_file("effects.png"), "effects"),
    params:
        **step(
            "report.steps.plots.draw_effects" if STUDY.has_scans else "report.steps.profiles.effects",
            reference_group=MAIN_ANALYSIS.analysis.reference,
        ),
    resources: **needs(1000, 5, SIZE.points, (8000, 20))
    log: logs("{prefix}{method}/{roi}/draw")
    conda: ENVIRONMENT
    shell: STEP


rule plots:
    """Ask for the plots of all effects, which a compact study draws only on demand."""
    localrule: True
    input:
        FILES.per_test("effects.png"),


rule draw_design:
    """Plot an analysis's design matrix."""
    input:
        description=analysis_file("{}/{}/tests.json".format(*STUDY.results[0])),
    output:
        plots=[analysis_file("figures/design.png"), analysis_file("figures/design.pdf")],
    params: **step("report.steps.plots.draw_design")
    resources: **needs(600, 2)
    log: logs("{prefix}draw_design")
    conda: ENVIRONMENT
    shell: STEP


rule draw_convergence:
    """Plot how a fit converged."""
    input:
        record=result_file("convergence.json"),
    output:
        plot=result_file("convergence.png"),
    params: **step("report.steps.plots.draw_convergence")
    resources: **needs(600, 2)
    log: logs("{method}/{roi}/draw_convergence")
    conda: ENVIRONMENT
    shell: STEP


rule participants:
    """Write the sheet's groups and covariates beside the results."""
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
    params: **step("report.steps.tables.region_means", groups=STUDY.groups, results=STUDY.results, scalars=STUDY.tabulated_scalars)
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
        pairs=analysis_file("tables/agreement/{roi}/pairs.tsv"),
        votes=analysis_file("tables/agreement/{roi}/points.tsv"),
        plot=analysis_file("figures/agreement/{roi}.png"),
    params:
        **step(
            "report.steps.agreement.run",
            methods=lambda w: [method for method, _ in FILES.compared[w.roi]],
            labels=MEASURE_LABELS,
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
        scans=participants_files("scan/record.json"),
        overlays=participants_files("quality/registration.json"),
    output:
        table=in_snakemake_report(out("tables/quality.tsv"), "quality"),
    params: **step("report.steps.quality.run", groups=STUDY.groups, rois=FILES.regions)
    resources: **needs(600, 3, SIZE.thousands, (20, 0.5))
    log: logs("quality")
    conda: ENVIRONMENT
    shell: STEP


rule record:
    """Record the settings, versions and input checksums."""
    input:
        unpack(recorded_files),
        unpack(lambda w: {"mni_record": out("mni/record.json")} if STUDY.has_scans else {}),
        scans=participants_files("scan/record.json"),
    output:
        record=out("provenance.json"),
    params: **step("report.steps.provenance.run", groups=STUDY.groups, study_record=FILES.study_record())
    resources: **needs(600, 3, SIZE.thousands, (20, 0.5))
    log: logs("record")
    conda: ENVIRONMENT
    shell: STEP
