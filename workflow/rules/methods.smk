# From prepared scans to correspondences. A method needs a file in methods/ only for rules of its
# own; the rules here serve every method whose record asks for them.

OWN_RULES = {path.stem for path in packaged.WORKFLOW.glob("rules/methods/*.smk")}


include: "rounds.smk"


for method in registry.METHODS:
    if method in OWN_RULES:

        include: f"methods/{method}.smk"


for method in sorted(set(registry.names("on_atlas")) - OWN_RULES):

    rule:
        """Read every participant through their warp, where and how the method says."""
        name: method
        input:
            region(),
            unpack(lambda w: warped(FILES.ids)),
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
        unpack(methods_warps),
        points=out("{method}/{roi}/sites.npz"),
        maps=everyones("scan/maps.npz"),
    output:
        result=out("{method}/{roi}/correspondences.npz"),
    params: **step("methods.shared.own_warps.read", FILES.members, measures=FILES.own_measures)
    wildcard_constraints: method="|".join(registry.names("aligns"))
    resources: **needs(2000, 10, SIZE.cohort_points, (0, 2))
    log: logs("{method}/{roi}/read")
    conda: ENVIRONMENT
    shell: STEP
