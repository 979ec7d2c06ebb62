# The tests. They read only the correspondences, so all methods share them.

MAIN = STUDY.analyses[""]


for name, (results, folders) in FILES.families.items():
    homes = [analysed(f"{method}/{roi}") for method, roi in results]
    owner, first = results[0][0], results[0]
    parts_of = lambda w, owner=owner: FILES.test_parts(ANALYSES[w.prefix], owner.format(**w))
    is_primary_method = lambda w, first=first: tuple(part.format(**w) for part in first) in FILES.primary_results
    part_file = f"{homes[0]}/parts/{name}_{{part}}.npz"

    rule:
        """In a large cohort, run some of one analysis's tests, or run them at some of the points."""
        name: f"{name}_part"
        input:
            unpack(asymmetries(results)),
            correspondences=FILES.per_result("correspondences.npz", results),
        output:
            result=temp(part_file),
        params: **step("statistics.steps.parts.run", analysis, lambda w, parts_of=parts_of: parts_of(w)[int(w.part)], is_primary_method=is_primary_method)
        wildcard_constraints: prefix=any_of(folders)
        threads: share(8)
        priority: 3
        resources: **needs(3000, 30, SIZE.cohort_points, (0, 0.3))
        log: logs(f"{{prefix}}{owner}/{first[1]}/parts/statistics_{{part}}")
        conda: ENVIRONMENT
        shell: STEP

    rule:
        """Run one analysis at every point of the regions that are corrected together."""
        name: name
        input:
            unpack(asymmetries(results)),
            correspondences=FILES.per_result("correspondences.npz", results),
            parts=lambda w, parts_of=parts_of, path=part_file: [path.format(**w, part=n) for n in range(len(parts_of(w)))],
        output:
            tests=[f"{home}/tests.tsv" for home in homes],
            descriptions=[f"{home}/tests.json" for home in homes],
            cluster_values=[f"{home}/cluster_values.tsv" for home in homes],
            limits=[f"{home}/detectable.tsv" for home in homes],
        params:
            **step(
                "statistics.steps.points.run",
                analysis,
                measures=lambda w, owner=owner: FILES.labelled(ANALYSES[w.prefix], owner.format(**w)),
                is_primary_method=is_primary_method,
            ),
        wildcard_constraints: prefix=any_of(folders)
        threads: lambda w, parts_of=parts_of: share(8)(w) if ANALYSES[w.prefix].analysis.permutes or parts_of(w) else 1
        priority: 3
        resources: **needs(3000, 30, SIZE.cohort_points, (0, 1))
        log: logs(f"{{prefix}}{owner}/{first[1]}/statistics")
        conda: ENVIRONMENT
        shell: STEP


rule tracts:
    """Tabulate each participant's mean values in each of the atlas's tracts, beside their tests."""
    input:
        ancient(out("tables/tract_tests.tsv")),
        correspondences=FILES.per_result("correspondences.npz"),
        points=FILES.per_result("points.tsv"),
    output:
        means=out("tables/tracts.tsv"),
    params:
        **step(
            "statistics.steps.tracts.tabulate",
            methods=[method for method, _ in STUDY.results],
            scalars=STUDY.tabulated,
        ),
    resources: **needs(1500, 5, SIZE.thousands, (100, 1))
    log: logs("tracts")
    conda: ENVIRONMENT
    shell: STEP


rule tract_tests:
    """Run one analysis on those means."""
    input:
        unpack(asymmetries(STUDY.results)),
        correspondences=FILES.per_result("correspondences.npz"),
        points=FILES.per_result("points.tsv"),
    output:
        tests=analysed("tables/tract_tests.tsv"),
    params:
        **step(
            "statistics.steps.tracts.run",
            analysis,
            methods=[method for method, _ in STUDY.results],
            measures=lambda w: {m: STUDY.measures_of(ANALYSES[w.prefix], m) for m, _ in STUDY.results},
        ),
    resources: **needs(1500, 5, SIZE.thousands, (100, 1))
    log: logs("{prefix}tract_tests")
    conda: ENVIRONMENT
    shell: STEP


rule mirror:
    """Match each side of a participant's brain to the other."""
    input:
        maps=subject("scan/maps.npz"),
    output:
        warp=subject("warps/mirror.nii.gz"),
    params: **step("prepare.steps.warps.mirror", ENGINE)
    group: grouped("mirrored")
    resources: **needs(1200, 5, SIZE.voxels, (400, 2))
    log: logs("subjects/{who}/mirror")
    conda: ENVIRONMENT
    shell: STEP


rule asymmetry:
    """Compare the left with the right in every measure, at the points of the left half."""
    input:
        correspondences=result("correspondences.npz"),
        maps=everyones("scan/maps.npz"),
        mirrors=everyones("warps/mirror.nii.gz"),
    output:
        result=result("asymmetry.npz"),
    params:
        **step(
            "statistics.steps.asymmetry.run",
            scalars=STUDY.scalars,
            areas=lambda w: {name: own.area for name, own in registry.METHODS[w.method].measures(STUDY.settings[w.method]).items() if own.area},
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (0, 2))
    log: logs("{method}/{roi}/asymmetry")
    conda: ENVIRONMENT
    shell: STEP


rule individuals:
    """Compare each scan with the reference group."""
    input:
        unpack(earlier_norms),
        correspondences=result("correspondences.npz"),
    output:
        scores=result("individuals.npz"),
    params:
        **step(
            "statistics.steps.individuals.run",
            sheet=lambda w: {**STUDY.norm_rows, **design.used(STUDY.sheet_rows, MAIN.analysis)},
            scalars=STUDY.tabulated,
            measures=STUDY.measures,
            settings=MAIN.settings,
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (50, 1))
    log: logs("{method}/{roi}/individuals")
    conda: ENVIRONMENT
    shell: STEP
