# The tests. They read only the correspondences, so all methods share them.

MAIN_ANALYSIS = STUDY.analyses[""]


# Each family of results that are corrected together has two rules. A family's method and region may
# be the wildcards {method} and {roi}. The lambdas bind this loop's variables as defaults, since
# they are called after the loop has ended.
for name, (results, folders) in FILES.families.items():
    result_folders = [analysis_file(f"{method}/{roi}") for method, roi in results]
    family_method, first_roi = results[0]
    is_primary_method = lambda w, method=family_method, roi=first_roi: (method.format(**w), roi.format(**w)) in FILES.primary_results
    part_file = f"{result_folders[0]}/parts/{name}_{{part}}.npz"

    rule:
        """In a large cohort, run some of one analysis's tests, or run them at some of the points."""
        name: f"{name}_part"
        input:
            unpack(asymmetry_inputs(results)),
            correspondences=FILES.per_result("correspondences.npz", results),
        output:
            result=temp(part_file),
        params:
            **step(
                "statistics.steps.parts.run",
                analysis_params,
                lambda w, method=family_method: parts_of_test(w, method)[int(w.part)],
                is_primary_method=is_primary_method,
            ),
        wildcard_constraints: prefix=any_of(folders)
        threads: shared_threads(8)
        priority: 3
        resources: **needs(3000, 30, SIZE.cohort_points, (0, 0.3))
        log: logs(f"{{prefix}}{family_method}/{first_roi}/parts/statistics_{{part}}")
        conda: ENVIRONMENT
        shell: STEP

    rule:
        """Run one analysis at every point of the regions that are corrected together."""
        name: name
        input:
            unpack(asymmetry_inputs(results)),
            correspondences=FILES.per_result("correspondences.npz", results),
            parts=lambda w, method=family_method, path=part_file: [
                path.format(**w, part=n) for n in range(len(parts_of_test(w, method)))
            ],
        output:
            tests=[f"{folder}/tests.tsv" for folder in result_folders],
            descriptions=[f"{folder}/tests.json" for folder in result_folders],
            cluster_values=[f"{folder}/cluster_values.tsv" for folder in result_folders],
            limits=[f"{folder}/detectable.tsv" for folder in result_folders],
        params:
            **step(
                "statistics.steps.points.run",
                analysis_params,
                measures=lambda w, method=family_method: FILES.measure_labels(ANALYSES[w.prefix], method.format(**w)),
                is_primary_method=is_primary_method,
            ),
        wildcard_constraints: prefix=any_of(folders)
        threads: lambda w, method=family_method: statistics_threads(w, method)
        priority: 3
        resources: **needs(3000, 30, SIZE.cohort_points, (0, 1))
        log: logs(f"{{prefix}}{family_method}/{first_roi}/statistics")
        conda: ENVIRONMENT
        shell: STEP


rule tracts:
    """Tabulate each participant's mean values in each of the atlas's tracts, beside their tests."""
    input:
        # The tests are not read. They are listed so that asking for the means also makes them.
        ancient(out("tables/tract_tests.tsv")),
        correspondences=FILES.per_result("correspondences.npz"),
        points=FILES.per_result("points.tsv"),
    output:
        means=out("tables/tracts.tsv"),
    params:
        **step(
            "statistics.steps.tracts.tabulate",
            methods=[method for method, _ in STUDY.results],
            scalars=STUDY.tabulated_scalars,
        ),
    resources: **needs(1500, 5, SIZE.thousands, (100, 1))
    log: logs("tracts")
    conda: ENVIRONMENT
    shell: STEP


rule tract_tests:
    """Run one analysis on the participants' mean values in each tract."""
    input:
        unpack(asymmetry_inputs(STUDY.results)),
        correspondences=FILES.per_result("correspondences.npz"),
        points=FILES.per_result("points.tsv"),
    output:
        tests=analysis_file("tables/tract_tests.tsv"),
    params:
        **step(
            "statistics.steps.tracts.run",
            analysis_params,
            methods=[method for method, _ in STUDY.results],
            measures=lambda w: {
                method: STUDY.measures_of(ANALYSES[w.prefix], method) for method, _ in STUDY.results
            },
        ),
    resources: **needs(1500, 5, SIZE.thousands, (100, 1))
    log: logs("{prefix}tract_tests")
    conda: ENVIRONMENT
    shell: STEP


rule mirror:
    """Match each side of a participant's brain to the other."""
    input:
        maps=subject_file("scan/maps.npz"),
    output:
        warp=subject_file("warps/mirror.nii.gz"),
    params: **step("prepare.steps.warps.mirror", ENGINE)
    group: job_group("mirrored")
    resources: **needs(1200, 5, SIZE.voxels, (400, 2))
    log: logs("subjects/{who}/mirror")
    conda: ENVIRONMENT
    shell: STEP


rule asymmetry:
    """Compare the left with the right in every measure, at the points of the left half."""
    input:
        correspondences=result_file("correspondences.npz"),
        maps=participants_files("scan/maps.npz"),
        mirrors=participants_files("warps/mirror.nii.gz"),
    output:
        result=result_file("asymmetry.npz"),
    params:
        **step(
            "statistics.steps.asymmetry.run",
            scalars=STUDY.scalars,
            areas=lambda w: {
                name: measure.area
                for name, measure in registry.METHODS[w.method].measures(SETTINGS[w.method]).items()
                if measure.area
            },
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (0, 2))
    log: logs("{method}/{roi}/asymmetry")
    conda: ENVIRONMENT
    shell: STEP


rule individuals:
    """Compare each scan with the reference group."""
    input:
        unpack(earlier_norms),
        correspondences=result_file("correspondences.npz"),
    output:
        scores=result_file("individuals.npz"),
    params:
        **step(
            "statistics.steps.individuals.run",
            sheet=lambda w: {**STUDY.norm_rows, **design.needed_sheet(STUDY.sheet_rows, MAIN_ANALYSIS.analysis)},
            scalars=STUDY.tabulated_scalars,
            measures=STUDY.measures,
            settings=MAIN_ANALYSIS.settings,
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (50, 1))
    log: logs("{method}/{roi}/individuals")
    conda: ENVIRONMENT
    shell: STEP
