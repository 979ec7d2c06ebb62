# Templates that are built in rounds. A round has a job for each builder, and then one that combines
# their results. The files that pass between rounds are large, and are deleted once used.

ROUND_METHODS = "|".join(registry.names("in_rounds"))
ROUND_PARAMS = {"options": lambda w: SETTINGS[w.method], "code": "methods.{method}.commands"}
MAX_VOTERS = 30  # builders whose regions decide which part of a template is the region


rule rounds_prepare:
    """Read the data by which a method aligns one participant."""
    input:
        unpack(lambda w: FILES.alignment_inputs(w.method, w.who)),
    output:
        scan=temp(rounds_file("scans/{who}.npz")),
    params:
        **step(
            "methods.shared.rounds.run",
            **ROUND_PARAMS,
            task="prepare",
            scan_format=lambda w: FILES.series_format(w.who),
        ),
    wildcard_constraints: method=ROUND_METHODS
    resources: **needs(3000, 10, SIZE.aligned_values, (25, 0.05))
    log: logs("{method}/rounds/prepare/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_start:
    """Make the template that the first round aligns to."""
    input:
        scans=lambda w: [FILES.in_round(w, "scans", who) for who in STUDY.builders],
    output:
        new=temp(rounds_file("0/template.npz")),
    params:
        **step(
            "methods.shared.rounds.run",
            **ROUND_PARAMS,
            task="start",
            ids=STUDY.builders,
        ),
    wildcard_constraints: method=ROUND_METHODS
    resources: **needs(4000, 10)
    log: logs("{method}/rounds/start")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_align:
    """Align one builder to the previous round's template."""
    input:
        unpack(lambda w: builder_state_after(w, int(w.number) - 1)),
        template=lambda w: FILES.in_round(w, int(w.number) - 1),
        scan=rounds_file("scans/{who}.npz"),
    output:
        new=temp(rounds_file("{number}/states/{who}.npz")),
    params:
        **step("methods.shared.rounds.run", **ROUND_PARAMS, task="align", number=lambda w: int(w.number)),
    wildcard_constraints: method=ROUND_METHODS, number="[1-9][0-9]*"
    resources: **needs(4000, 30, SIZE.aligned_values, (25, 0.2))
    log: logs("{method}/rounds/{number}/align/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_update:
    """Combine the builders' contributions into the next template."""
    input:
        template=lambda w: FILES.in_round(w, int(w.number) - 1),
        states=lambda w: [FILES.in_round(w, w.number, f"states/{who}") for who in STUDY.builders],
    output:
        new=temp(rounds_file("{number}/template.npz")),
    params:
        **step(
            "methods.shared.rounds.run",
            **ROUND_PARAMS,
            task="update",
            number=lambda w: int(w.number),
        ),
    wildcard_constraints: method=ROUND_METHODS, number="[1-9][0-9]*"
    threads: 2
    resources: **needs(6000, 30, SIZE.builders, (0, 0.1))
    log: logs("{method}/rounds/{number}/update")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_publish:
    """Save the final round's template, with its images."""
    input:
        template=lambda w: FILES.in_round(w, SETTINGS[w.method]["rounds"]),
    output:
        folder=directory(out("{method}/template")),
    params: **step("methods.shared.rounds.run", **ROUND_PARAMS, task="publish")
    wildcard_constraints: method=ROUND_METHODS
    resources: **needs(4000, 10)
    log: logs("{method}/rounds/publish")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_deliver:
    """Register one participant to the finished template, and write their maps."""
    input:
        unpack(lambda w: builder_state_after(w, SETTINGS[w.method]["rounds"])),
        scan=rounds_file("scans/{who}.npz"),
        template=out("{method}/template"),
    output:
        folder=directory(out("{method}/participants/{who}")),
    params: **step("methods.shared.rounds.run", **ROUND_PARAMS, task="deliver")
    wildcard_constraints: method=ROUND_METHODS
    resources: **needs(4000, 30, SIZE.aligned_values, (25, 0.2))
    log: logs("{method}/rounds/deliver/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule rounds_points:
    """Fill with points the part of the template that most builders count as the region."""
    input:
        template=out("{method}/template"),
        folders=lambda w: FILES.participant_folders(w.method, FILES.some_builders(MAX_VOTERS)),
        regions=lambda w: FILES.each(f"{w.roi}.npz", FILES.some_builders(MAX_VOTERS)),
    output:
        points=out("{method}/{roi}/sites.npz"),
        record=out("{method}/{roi}/convergence.json"),
    params: **step("methods.shared.method_warps.place_points", spacing=SETTINGS["spacing"])
    wildcard_constraints: method=ROUND_METHODS
    resources: **needs(2000, 10, SIZE.points, (4000, 20))
    log: logs("{method}/{roi}/points")
    conda: ENVIRONMENT
    shell: STEP
