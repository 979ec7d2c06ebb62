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
    """Draw each finding for a manuscript."""
    input:
        result("correspondences.npz"),
        tested("tests.json"),
        tests=tested("tests.tsv"),
        points=result("points.tsv"),
        **FILES.backdrop,
    output:
        figures=directory(tested("figures")),
        record=tested("findings.json"),
    params:
        **step(
            "report.steps.findings.run" if STUDY.has_scans else "report.steps.profiles.findings",
            groups=sorted(set(STUDY.groups.values())),
            reference=MAIN.analysis.reference,
        ),
    resources: **needs(1500, 10, SIZE.cohort_points, (0, 0.2))
    log: logs("{prefix}{method}/{roi}/findings")
    conda: ENVIRONMENT
    shell: STEP


rule profiles:
    """Follow each group's values along the tracts of a region."""
    input:
        correspondences=result("correspondences.npz"),
        points=result("points.tsv"),
    output:
        table=result("profile.tsv"),
        plots=[result("profile.png"), result("profile.pdf")],
    params:
        **step(
            "report.steps.profiles.describe",
            measures=STUDY.measures,
            labels=LABELS,
            groups=STUDY.groups,
            representatives=STUDY.representatives,
        ),
    resources: **needs(1000, 5, SIZE.cohort_points, (0, 0.1))
    log: logs("{method}/{roi}/profiles")
    conda: ENVIRONMENT
    shell: STEP


rule export_individuals:
    """Write each scan's comparison as NIfTI, and tabulate its deviant clusters."""
    input:
        any_reference("labels"),
        correspondences=result("correspondences.npz"),
        scores=result("individuals.npz"),
        points=result("points.tsv"),
        scans=everyones("fa.nii.gz"),
        **FILES.backdrop,
    output:
        clusters=result("individuals.tsv"),
        volumes=directory(result("individuals")),
    params:
        **step(
            "report.steps.individuals.run",
            measures=STUDY.measures,
            labels=LABELS,
            members=[who for who, group in STUDY.groups.items() if group == MAIN.analysis.reference],
        ),
    threads: 4
    resources: **needs(1500, 10, SIZE.thousands, (0, 100))
    log: logs("{method}/{roi}/export_individuals")
    conda: ENVIRONMENT
    shell: STEP


TRACT_TESTS = FILES.per_analysis("tables/tract_tests.tsv") * FILES.names_tracts
FINDINGS = FILES.per_test("tests.json", "clusters.tsv", "detectable.tsv")


rule provenance:
    """Put the record of the run and its tests into methods and results paragraphs."""
    input:
        FINDINGS,
        provenance=out("provenance.json"),
        tracts=TRACT_TESTS,
    output:
        methods=out("methods.md"),
    params: **step("report.steps.manuscript.run", FILES.told)
    resources: **needs(1000, 3, SIZE.thousands, (30, 0.5))
    log: logs("provenance")
    conda: ENVIRONMENT
    shell: STEP


rule report:
    """Write the study's one-page report. It opens the inputs that have no name by their paths."""
    input:
        FINDINGS,
        FILES.per_test("tests.tsv", "cluster_values.tsv", "findings.json", "figures"),
        FILES.per_analysis("figures/design.png"),
        [FILES.per_analysis(f"tables/agreement/{roi}/pairs.tsv") for roi in FILES.compared],
        [out(f"figures/agreement/{roi}.png") for roi in FILES.compared],
        FILES.per_result("points.tsv"),
        FILES.of_scans,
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
        report=shown(out("report.html"), "report"),
        picture=out("figures/overview.png"),
    params:
        **step(
            "report.steps.page.run",
            FILES.told,
            representatives=STUDY.representatives,
            compact=[method for method in SETTINGS["methods"] if STUDY.is_compact(method)],
            modelled=sorted({c for one in ANALYSES.values() for c in design.factors(one.sheet, one.analysis)}),
        ),
    resources: **needs(2000, 5, SIZE.thousands, (30, 0.5))
    log: logs("report")
    conda: ENVIRONMENT
    shell: STEP
