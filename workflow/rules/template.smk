# With `space: study`, the cohort's own template: a job for each builder and round, then a mean.

# The most builders who take part in each round. The early rounds are coarse, and only have to give
# the last one a fair target.
TAKING_PART = {"1": 10, "2": 20, "3": None}


rule template_start:
    """Start from one usual scan."""
    input:
        records=shapers("scan/record.json"),
        maps=shapers("scan/maps.npz"),
    output:
        new=temp(template("rounds/0/fa.nii.gz")),
    params: **step("prepare.steps.template.start")
    resources: **needs(1000, 3)
    log: logs("{pool}template/start")
    conda: ENVIRONMENT
    shell: STEP


rule template_align:
    """Register one builder to the last round's template."""
    input:
        unpack(FILES.shaper),
        old=lambda w: FILES.in_template_round(w, int(w.number) - 1),
    output:
        share=temp(template("rounds/{number,[0-9]+}/{who}.npz")),
    params: **step("prepare.steps.template.align", ENGINE)
    group: lambda w: calls.group(w, f"template_{w.number}")
    resources: **needs(1200, 3, SIZE.voxels, (400, 1))
    log: logs("{pool}template/{number}/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule template_average:
    """Average the builders' FA, in their mean shape."""
    input:
        old=lambda w: FILES.in_template_round(w, int(w.number) - 1),
        shares=lambda w: [
            FILES.in_template_round(w, w.number, f"{who}.npz")
            for who in FILES.shapers(w.pool)[: TAKING_PART[w.number]]
        ],
    output:
        new=temp(template("rounds/{number,[1-9][0-9]*}/fa.nii.gz")),
    params: **step("prepare.steps.template.average")
    resources: **needs(1500, 5, SIZE.shapers, (0, 0.05))
    log: logs("{pool}template/average_{number}")
    conda: ENVIRONMENT
    shell: STEP


rule template:
    """Keep the last round's template, or the one that `model` names."""
    input:
        source=lambda w: FILES.earlier("template/fa.nii.gz", w.pool).get("earlier")
        or FILES.in_template_round(w, len(TAKING_PART)),
    output:
        fa=template("fa.nii.gz"),
    params: **step("prepare.steps.template.publish")
    resources: **needs(400, 2)
    log: logs("{pool}template/publish")
    conda: ENVIRONMENT
    shell: STEP


rule template_to_atlas:
    """Register the atlas to the template."""
    input:
        atlas("fa"),
        fa=template("fa.nii.gz"),
    output:
        to_atlas=template("warps/to_atlas.nii.gz"),
        from_atlas=template("warps/from_atlas.nii.gz"),
    params: **step("prepare.steps.template.to_atlas", ENGINE)
    resources: **needs(2000, 10)
    log: logs("{pool}template/to_atlas")
    conda: ENVIRONMENT
    shell: STEP


rule template_labels:
    """Put the atlas's labels, if there are any, on the template."""
    input:
        unpack(FILES.labelling),
        fa=template("fa.nii.gz"),
    output:
        labels=template("labels.nii.gz"),
    params: **step("prepare.steps.template.labels")
    resources: **needs(2000, 4)
    log: logs("{pool}template/labels")
    conda: ENVIRONMENT
    shell: STEP


rule template_overlay:
    """Draw the regions over the template."""
    input:
        fa=template("fa.nii.gz"),
        labels=template("labels.nii.gz"),
    output:
        picture=template("overlay.jpg"),
    params: **step("prepare.steps.template.draw", rois=list(FILES.regions.values()))
    resources: **needs(2000, 4)
    log: logs("{pool}template/overlay")
    conda: ENVIRONMENT
    shell: STEP
