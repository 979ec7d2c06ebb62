# Target `exports`: the values, designs and maps in the forms that other programs read.


rule exports:
    localrule: True
    input:
        [out(f"export/{method}/{roi}") for method, roi in STUDY.results],
        out("export/bids"),


rule export_values:
    """Write everyone's values as 4-D images, with each analysis's design in FSL's format."""
    input:
        unpack(export_asymmetry_input),
        result_file("points.tsv"),
        result_file("parcellation.nii.gz"),
        correspondences=result_file("correspondences.npz"),
    output:
        folder=directory(out("export/{method}/{roi}")),
    params:
        **step(
            "export.fsl.run",
            analyses={
                name: {"sheet": plan.sheet, "settings": plan.settings}
                for name, plan in STUDY.analyses.items()
            },
            names=lambda w: STUDY.values_of(w.method),
            sheet=lambda w: STUDY.sheet_rows,
        ),
    resources: **needs(1500, 10, SIZE.cohort_points, (20, 2))
    log: logs("{method}/{roi}/export_values")
    conda: ENVIRONMENT
    shell: STEP


rule export_bids:
    """Write every test's maps as a BIDS derivative."""
    input:
        FILES.per_test("tests.tsv", "tests.json"),
        [FILES.per_result(name) for name in ("points.tsv", "parcellation.nii.gz")],
        provenance=out("provenance.json"),
    output:
        folder=directory(out("export/bids")),
    params: **step("export.bids.run", FILES.reported_tests)
    resources: **needs(1500, 15)
    log: logs("export_bids")
    conda: ENVIRONMENT
    shell: STEP
