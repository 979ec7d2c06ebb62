# From prepared scans to correspondences. A method needs a file in methods/ only for rules of its
# own; the rules here serve every method whose record asks for them.

METHODS_WITH_RULES = {path.stem for path in packaged.WORKFLOW.glob("rules/methods/*.smk")}


include: "rounds.smk"


for method in registry.METHODS:
    if method in METHODS_WITH_RULES:

        include: f"methods/{method}.smk"


for method in sorted(set(registry.names("on_atlas")) - METHODS_WITH_RULES):

    rule:
        """Read every participant through their warp, at the points that the method chooses."""
        name: method
        input:
            region_inputs(),
            unpack(lambda w: warp_inputs(FILES.ids)),
        output:
            result=out(f"{method}/{{roi}}/correspondences.npz"),
        params:
            **step(
                "methods.shared.warped.run",
                lambda w, method=method: FILES.cohort(method, w),
                method=method,
                options=SETTINGS[method],
                code=f"methods.{method}.steps",
            ),
        resources: **needs(2000, 10, SIZE.cohort_points, (0, 2))
        log: logs(f"{method}/{{roi}}/read")
        conda: ENVIRONMENT
        shell: STEP


rule read_warped:
    """Read every participant at the template's points, through the method's own warps."""
    input:
        unpack(method_warp_inputs),
        points=out("{method}/{roi}/sites.npz"),
        maps=participants_files("scan/maps.npz"),
    output:
        result=out("{method}/{roi}/correspondences.npz"),
    params: **step("methods.shared.method_warps.read", FILES.members, measures=FILES.method_measures)
    wildcard_constraints: method="|".join(registry.names("aligns"))
    resources: **needs(2000, 10, SIZE.cohort_points, (0, 2))
    log: logs("{method}/{roi}/read")
    conda: ENVIRONMENT
    shell: STEP
