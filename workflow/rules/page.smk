# Findings in the brain, and the page that shows them.


rule backdrop:
    """Make the mean FA that findings are drawn over."""
    input:
        unpack(mean_fa_sources),
    output:
        backdrop=out("figures/mean_fa.nii.gz"),
        picture=out("figures/reference.jpg"),
    params: **step("report.steps.backdrop.run", ids=FILES.locators["labelled"])
    resources: **needs(2000, 5)
    log: logs("backdrop")
    conda: ENVIRONMENT
    shell: STEP


rule findings:
    """Draw each finding for a manuscript, and tabulate everyone's value in its clusters."""
    input:
        correspondences=result("correspondences.npz"),
        tests=result("tests.tsv"),
        points=result("points.tsv"),
        backdrop=out("figures/mean_fa.nii.gz"),
    output:
        figures=directory(result("figures")),
        cluster_values=result("cluster_values.tsv"),
        record=result("findings.json"),
    params:
        **step(
            "report.steps.findings.run", cells=lambda w: STUDY.cells, options=OPTIONS, labels=LABELS
        ),
    resources: **needs(1500, 10, SIZE.cohort_points, (0, 0.2))
    log: logs("{method}/{roi}/findings")
    conda: ENVIRONMENT
    shell: STEP


rule profiles:
    """Follow each group's values along a region that is one tract."""
    input:
        correspondences=result("correspondences.npz"),
        points=result("points.tsv"),
    output:
        table=result("profile.tsv"),
        plots=[result("profile.png"), result("profile.pdf")],
    params:
        **step(
            "report.steps.plots.draw_profiles",
            measures=STUDY.measures,
            labels=LABELS,
            groups=STUDY.groups,
            leads=STUDY.leads,
        ),
    resources: **needs(1000, 5, SIZE.cohort_points, (0, 0.1))
    log: logs("{method}/{roi}/profiles")
    conda: ENVIRONMENT
    shell: STEP


rule export_individuals:
    """Write each scan's comparison as NIfTI, and tabulate its deviant clusters."""
    input:
        reference("labels") if STUDY.in_template else any_atlas("labels"),
        correspondences=result("correspondences.npz"),
        scores=result("individuals.npz"),
        points=result("points.tsv"),
        scans=everyones("fa.nii.gz"),
        backdrop=out("figures/mean_fa.nii.gz"),
    output:
        clusters=result("individuals.tsv"),
        volumes=directory(result("individuals")),
    params:
        **step(
            "report.steps.individuals.run",
            measures=STUDY.measures,
            labels=LABELS,
            members=[who for who, group in STUDY.groups.items() if group == OPTIONS.get("reference")],
        ),
    threads: 4
    resources: **needs(1500, 10, SIZE.thousands, (0, 100))
    log: logs("{method}/{roi}/export_individuals")
    conda: ENVIRONMENT
    shell: STEP


rule report:
    """Write the study's one-page report."""
    input:
        **FILES.tracts,
        mean_fa=[out("template/overlay.jpg")] * STUDY.in_template,
        provenance=out("provenance.json"),
        participants=out("tables/participants.tsv"),
        region_means=out("tables/region_means.tsv"),
        quality=out("tables/quality.tsv"),
        backdrop=out("figures/mean_fa.nii.gz"),
        reference=out("figures/reference.jpg"),
        overlays=everyones("quality/overlay.jpg"),
        aligned=everyones("quality/aligned.jpg"),
        fits=FILES.per_result("convergence.json", FILES.fitted),
        convergence=FILES.per_result("convergence.png", FILES.fitted),
        profiles=FILES.per_result("profile.png", FILES.profiled),
        agreement=[out(f"figures/agreement/{roi}.png") for roi in FILES.compared],
        votes=[out(f"tables/agreement/{roi}/points.tsv") for roi in FILES.compared],
        pairs=[out(f"tables/agreement/{roi}/pairs.tsv") for roi in FILES.compared],
        tests=FILES.per_result("tests.tsv"),
        limits=FILES.per_result("detectable.tsv"),
        points=FILES.per_result("points.tsv"),
        clusters=FILES.per_result("clusters.tsv"),
        findings=FILES.per_result("findings.json"),
        cluster_values=FILES.per_result("cluster_values.tsv"),
        figures=FILES.per_result("figures"),
        fit_errors=FILES.per_result("fit.tsv"),
        template=FILES.per_result("template.png"),
        effects=FILES.per_result("effects.png"),
        scores=FILES.per_result("individuals.npz", FILES.individuals),
        deviant=FILES.per_result("individuals.tsv", FILES.individuals),
        singles=FILES.per_result("individuals", FILES.individuals),
    output:
        report=shown(out("report.html"), "report"),
        matrices=[out("figures/design.png"), out("figures/design.pdf")],
    params: **step("report.steps.page.run", results=STUDY.results, leads=STUDY.leads)
    resources: **needs(2000, 5, SIZE.thousands, (30, 0.5))
    log: logs("report")
    conda: ENVIRONMENT
    shell: STEP
