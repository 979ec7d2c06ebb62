# The figures of findings, the methods paragraph, and the report's page.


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
    """Draw each finding for a manuscript."""
    input:
        result_file("correspondences.npz"),
        analysis_result_file("tests.json"),
        tests=analysis_result_file("tests.tsv"),
        points=result_file("points.tsv"),
        **FILES.backdrop,
    output:
        figures=directory(analysis_result_file("figures")),
        record=analysis_result_file("findings.json"),
    params:
        **step(
            "report.steps.findings.run" if STUDY.has_scans else "report.steps.profiles.findings",
            groups=sorted(set(STUDY.groups.values())),
            reference_group=MAIN_ANALYSIS.analysis.reference,
        ),
    resources: **needs(1500, 10, SIZE.cohort_points, (0, 0.2))
    log: logs("{prefix}{method}/{roi}/findings")
    conda: ENVIRONMENT
    shell: STEP


rule profiles:
    """Tabulate and plot each group's values along the tracts of a region."""
    input:
        correspondences=result_file("correspondences.npz"),
        points=result_file("points.tsv"),
    output:
        table=result_file("profile.tsv"),
        plots=[result_file("profile.png"), result_file("profile.pdf")],
    params:
        **step(
            "report.steps.profiles.describe",
            measures=STUDY.measures,
            labels=MEASURE_LABELS,
            groups=STUDY.groups,
            representatives=STUDY.representatives,
        ),
    resources: **needs(1000, 5, SIZE.cohort_points, (0, 0.1))
    log: logs("{method}/{roi}/profiles")
    conda: ENVIRONMENT
    shell: STEP


rule export_individuals:
    """Write each scan's comparison with the reference group as NIfTI, and list its clusters."""
    input:
        optional_reference_inputs("labels"),
        correspondences=result_file("correspondences.npz"),
        scores=result_file("individuals.npz"),
        points=result_file("points.tsv"),
        scans=participants_files("fa.nii.gz"),
        **FILES.backdrop,
    output:
        clusters=result_file("individuals.tsv"),
        volumes=directory(result_file("individuals")),
    params:
        **step(
            "report.steps.individuals.run",
            measures=STUDY.measures,
            labels=MEASURE_LABELS,
            members=[who for who, group in STUDY.groups.items() if group == MAIN_ANALYSIS.analysis.reference],
        ),
    threads: 4
    resources: **needs(1500, 10, SIZE.thousands, (0, 100))
    log: logs("{method}/{roi}/export_individuals")
    conda: ENVIRONMENT
    shell: STEP


TRACT_TESTS = FILES.per_analysis("tables/tract_tests.tsv") if FILES.names_tracts else []
FINDINGS_FILES = FILES.per_test("tests.json", "clusters.tsv", "detectable.tsv")


rule provenance:
    """Write the methods and results paragraphs, from the record of the run and its tests."""
    input:
        FINDINGS_FILES,
        provenance=out("provenance.json"),
        tracts=TRACT_TESTS,
    output:
        methods=out("methods.md"),
    params: **step("report.steps.manuscript.run", FILES.reported_tests)
    resources: **needs(1000, 3, SIZE.thousands, (30, 0.5))
    log: logs("provenance")
    conda: ENVIRONMENT
    shell: STEP


rule report:
    """Write the study's one-page report. Its step opens the unnamed inputs by their paths."""
    input:
        FINDINGS_FILES,
        FILES.per_test("tests.tsv", "cluster_values.tsv", "findings.json", "figures"),
        FILES.per_analysis("figures/design.png"),
        [FILES.per_analysis(f"tables/agreement/{roi}/pairs.tsv") for roi in FILES.compared],
        [out(f"figures/agreement/{roi}.png") for roi in FILES.compared],
        FILES.per_result("points.tsv"),
        FILES.scan_report_files,
        FILES.per_result("convergence.png", FILES.fitted),
        [FILES.per_result(name, FILES.individuals) for name in ("individuals.npz", "individuals.tsv")],
        [out(f"tables/{name}.tsv") for name in ("participants", "region_means", "quality")],
        **FILES.lesions,
        **FILES.protocol_tests,
        provenance=out("provenance.json"),
        tracts=TRACT_TESTS,
        fits=FILES.per_result("convergence.json", FILES.fitted),
        profiles=FILES.per_result("profile.png", FILES.profiled),
    output:
        report=in_snakemake_report(out("report.html"), "report"),
        picture=out("figures/overview.png"),
    params:
        **step(
            "report.steps.page.run",
            FILES.reported_tests,
            representatives=STUDY.representatives,
            compact=[method for method in SETTINGS["methods"] if STUDY.is_compact(method)],
            modelled=modelled_columns(),
        ),
    resources: **needs(2000, 5, SIZE.thousands, (30, 0.5))
    log: logs("report")
    conda: ENVIRONMENT
    shell: STEP
