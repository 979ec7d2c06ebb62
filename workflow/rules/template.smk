# With `space: study`, the cohort's own template: a job for each builder and round, then a mean.

# The most builders who take part in each round. The early rounds are coarse, and only have to give
# the last one a fair target.
MAX_BUILDERS_BY_ROUND = {"1": 10, "2": 20, "3": None}


rule template_start:
    """Choose one typical scan as the first template."""
    input:
        records=lambda w: FILES.mean_scan_files("scan/record.json", FILES.some_builders()),
        maps=lambda w: FILES.mean_scan_files("scan/maps.npz", FILES.some_builders()),
    output:
        new=temp(template_file("rounds/0/fa.nii.gz")),
    params: **step("prepare.steps.template.start")
    resources: **needs(1000, 3)
    log: logs("template/start")
    conda: ENVIRONMENT
    shell: STEP


rule template_align:
    """Register one builder to the previous round's template."""
    input:
        maps=lambda w: FILES.mean_scan_files("scan/maps.npz", [w.who])[0],
        old=lambda w: template_round_file(int(w.number) - 1),
    output:
        aligned=temp(template_file("rounds/{number,[0-9]+}/{who}.npz")),
    params: **step("prepare.steps.template.align", ENGINE)
    group: lambda w: job_group(f"template_{w.number}")
    resources: **needs(1200, 3, SIZE.voxels, (400, 1))
    log: logs("template/{number}/{who}")
    conda: ENVIRONMENT
    shell: STEP


rule template_average:
    """Average the builders' FA, in their mean shape."""
    input:
        old=lambda w: template_round_file(int(w.number) - 1),
        aligned=lambda w: [template_round_file(w.number, f"{who}.npz") for who in FILES.some_builders(MAX_BUILDERS_BY_ROUND[w.number])],
    output:
        new=temp(template_file("rounds/{number,[1-9][0-9]*}/fa.nii.gz")),
    params: **step("prepare.steps.template.average")
    resources: **needs(1500, 5, SIZE.builders, (0, 0.05))
    log: logs("template/average_{number}")
    conda: ENVIRONMENT
    shell: STEP


rule template:
    """Save the final round's template, or the one that `model` names."""
    input:
        source=lambda w: FILES.reused_template or template_round_file(len(MAX_BUILDERS_BY_ROUND)),
    output:
        fa=template_file("fa.nii.gz"),
    params: **step("prepare.steps.template.publish")
    resources: **needs(400, 2)
    log: logs("template/publish")
    conda: ENVIRONMENT
    shell: STEP


rule template_to_atlas:
    """Register the atlas to the template."""
    input:
        atlas_inputs("fa"),
        fa=template_file("fa.nii.gz"),
    output:
        to_atlas=template_file("warps/to_atlas.nii.gz"),
        from_atlas=template_file("warps/from_atlas.nii.gz"),
    params: **step("prepare.steps.template.to_atlas", ENGINE)
    resources: **needs(2000, 10)
    log: logs("template/to_atlas")
    conda: ENVIRONMENT
    shell: STEP


rule template_labels:
    """Put the atlas's labels, if there are any, on the template."""
    input:
        unpack(template_labelling),
        fa=template_file("fa.nii.gz"),
    output:
        labels=template_file("labels.nii.gz"),
    params: **step("prepare.steps.template.labels")
    resources: **needs(2000, 4)
    log: logs("template/labels")
    conda: ENVIRONMENT
    shell: STEP


rule template_overlay:
    """Draw the regions over the template."""
    input:
        fa=template_file("fa.nii.gz"),
        labels=template_file("labels.nii.gz"),
        region_labels=[FILES.region(roi)["reference_labels"] for roi in FILES.regions if STUDY.in_template],
    output:
        picture=template_file("overlay.jpg"),
    params: **step("prepare.steps.template.draw", rois=list(FILES.regions.values()))
    resources: **needs(2000, 4)
    log: logs("template/overlay")
    conda: ENVIRONMENT
    shell: STEP
