# The tests. They read only the correspondences, so all methods share them.

OPTIONS = SETTINGS["statistics"] | {"seed": SETTINGS["seed"]}
BY_REGION = [name for name in registry.METHODS if f"statistics_{name}" not in FILES.families]


for name, results in FILES.families.items():

    rule:
        """Test every contrast and measure at every point of the regions that form a family."""
        name: name
        input:
            correspondences=FILES.per_result("correspondences.npz", results),
        output:
            tests=FILES.per_result("tests.tsv", results),
            limits=FILES.per_result("detectable.tsv", results),
        params:
            **step(
                "statistics.steps.run",
                cells=lambda w: STUDY.cells,
                measures=lambda w, own=results[0][0]: STUDY.measures_of(w.get("method", own)),
                leads=lambda w, own=results[0]: ((w.method, w.roi) if len(w) else own) in FILES.leading,
                options=OPTIONS,
            ),
        wildcard_constraints: method="|".join(BY_REGION)
        threads: share(8) if STUDY.statistics.permutes else 1
        resources: **needs(3000, 30, SIZE.cohort_points, (0, 1))
        log: logs(f"{results[0][0]}/{results[0][1]}/statistics")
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
            "statistics.steps.individuals",
            cells=lambda w: {**STUDY.norm_cells, **STUDY.cells},
            measures=STUDY.measures,
            options=OPTIONS,
        ),
    resources: **needs(2000, 10, SIZE.cohort_points, (50, 1))
    log: logs("{method}/{roi}/individuals")
    conda: ENVIRONMENT
    shell: STEP
