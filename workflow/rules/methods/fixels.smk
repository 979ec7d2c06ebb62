# Fixels: several fibres in a voxel. The response and the template's fibres are estimated from a few
# builders, and every participant is then projected onto those fibres.

FIXELS_PARAMS = {"method": "fixels", "code": "methods.fixels.stored"}
RESPONSE_BUILDERS = FILES.some_builders(12)
FIBRE_BUILDERS = FILES.some_builders(20)


rule fixels_response:
    """Estimate the response function that the cohort shares."""
    input:
        unpack(lambda w: nested("series", {who: FILES.series(who) for who in RESPONSE_BUILDERS})),
        maps=FILES.each("scan/maps.npz", RESPONSE_BUILDERS),
    output:
        response=out("fixels/response.npz"),
    params: **step("methods.fixels.steps.estimate_response", scan_format=lambda w: {who: FILES.series_format(who) for who in RESPONSE_BUILDERS})
    resources: **needs(4000, 10)
    log: logs("fixels/response")
    conda: ENVIRONMENT
    shell: STEP


rule fixels_fibres:
    """Deconvolve one builder's series within a region, and split it into fibres."""
    input:
        region_inputs(),
        unpack(series_inputs),
        response=out("fixels/response.npz"),
        from_reference=subject_file(FILES.from_reference),
    output:
        fibres=temp(out("fixels/{roi}/fibres/{who}.npz")),
    params: **step("methods.fixels.steps.find_fibres", FILES.point_settings, scan_format=lambda w: FILES.series_format(w.who))
    resources: **needs(1500, 10, SIZE.values, (12, 0.02))
    log: logs("fixels/{roi}/fibres/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule fixels_fit:
    """Fit the mixture to the builders' fibres."""
    input:
        response=out("fixels/response.npz"),
        fibres=[out(f"fixels/{{roi}}/fibres/{who}.npz") for who in FIBRE_BUILDERS],
    output:
        model=out("fixels/{roi}/model.npz"),
        record=out("fixels/{roi}/convergence.json"),
    params: **step("methods.fixels.steps.fit", SETTINGS["fixels"], origin=lambda w: FILES.origin("fixels", w))
    wildcard_constraints: roi=fitted_regions("fixels")
    resources: **needs(1500, 5, SIZE.points, (8000, 20))
    log: logs("fixels/{roi}/fit")
    conda: ENVIRONMENT
    shell: STEP


rule fixels_project:
    """Match one participant's fibres to the template's, and measure them."""
    input:
        unpack(series_inputs),
        model=lambda w: FILES.model("fixels", w),
        maps=subject_file("scan/maps.npz"),
        from_reference=subject_file(FILES.from_reference),
    output:
        result=out("fixels/{roi}/projected/{who}.npz"),
    params: **step("methods.shared.projection.project", **FIXELS_PARAMS, scan_format=lambda w: FILES.series_format(w.who))
    group: "project"
    resources: **needs(1500, 5, SIZE.values, (12, 0.02))
    log: logs("fixels/{roi}/project/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule fixels_gather:
    """Stack all participants' readings into correspondences."""
    input:
        model=lambda w: FILES.model("fixels", w),
        projected=[out(f"fixels/{{roi}}/projected/{who}.npz") for who in FILES.ids],
    output:
        result=out("fixels/{roi}/correspondences.npz"),
    params:
        **step(
            "methods.shared.projection.gather",
            **FIXELS_PARAMS,
            ids=FILES.ids,
            builders=[],
            scalars=[*STUDY.read_scalars, *(name for name, owner in STUDY.method_measures.items() if owner == "fixels")],
        ),
    resources: **needs(1500, 10, SIZE.cohort_points, (0, 0.5))
    log: logs("fixels/{roi}/gather")
    conda: ENVIRONMENT
    shell: STEP
