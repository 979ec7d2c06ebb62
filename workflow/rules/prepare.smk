# From each participant's scan to labels and point sets.


rule read_scan:
    """Turn a scan into FA, axes and diffusivities in world RAS."""
    input:
        unpack(scan_files),
        unpack(multishell_maps),
    output:
        maps=subject_file("scan/maps.npz"),
        fa_image=subject_file("fa.nii.gz"),
        record=subject_file("scan/record.json"),
    params: **step("prepare.steps.scan.run", scan_format=lambda w: STUDY.scan_settings(STUDY.participants[w.who]), halved=STUDY.half_precision_arrays)
    group: participant_job_group("participant")
    resources: **needs(600, 3, SIZE.values, (40, 0.2))
    log: logs("subjects/{who}/read_scan")
    conda: ENVIRONMENT
    shell: STEP


for model, names in MULTISHELL.items():

    rule:
        """Fit free water, or kurtosis, to a participant's shells."""
        name: model
        input:
            unpack(series_inputs),
        output:
            maps=[subject_file(f"multishell/{name}.nii.gz") for name in names],
        params: **step("prepare.steps.multishell.run", model=model, scan_format=lambda w: FILES.series_format(w.who))
        resources: **needs(1000, 10, SIZE.values, (12, 1))
        log: logs(f"subjects/{{who}}/{model}")
        conda: ENVIRONMENT
        shell: STEP


rule person:
    """Align one person's scans to each other, and average them."""
    input:
        scans=lambda w: FILES.each("scan/maps.npz", ids=STUDY.visits[w.who]),
    output:
        maps=out("people/subjects/{who}/scan/maps.npz"),
        record=out("people/subjects/{who}/scan/record.json"),
        lesion=out("people/subjects/{who}/lesion.nii.gz"),
        warps=directory(out("people/subjects/{who}/visits")),
    params: **step("prepare.steps.visits.run", ENGINE, ids=lambda w: STUDY.visits[w.who])
    group: "person"
    resources: **needs(2000, 3, lambda w: len(STUDY.visits[w.who]), (150, 2))
    log: logs("people/subjects/{who}/person")
    conda: ENVIRONMENT
    shell: STEP


rule register:
    """Register the reference's FA to a participant's, and keep the warps both ways."""
    input:
        reference_inputs("fa"),
        unpack(person_mean_inputs(WARPS)),
        maps=subject_file("scan/maps.npz"),
    output:
        to_reference=subject_file(FILES.to_reference),
        from_reference=subject_file(FILES.from_reference),
        fluid=subject_file("warps/fluid.nii.gz"),
    params: **step("prepare.steps.warps.run", ENGINE, dim_rim=STUDY.in_template, level_peaks=STUDY.ignores_fa_level, compact=SETTINGS["compact"])
    group: participant_job_group()
    resources: **needs(1200, 5, SIZE.voxels, (400, 2))
    log: logs("subjects/{who}/register")
    conda: ENVIRONMENT
    shell: STEP


rule register_person:
    """Register the reference's FA to the mean of one person's scans."""
    input:
        reference_inputs("fa"),
        maps=out("people/subjects/{who}/scan/maps.npz"),
    output:
        to_reference=out(f"people/subjects/{{who}}/{FILES.to_reference}"),
        from_reference=out(f"people/subjects/{{who}}/{FILES.from_reference}"),
        fluid=out("people/subjects/{who}/warps/fluid.nii.gz"),
    params: **step("prepare.steps.warps.run", ENGINE, dim_rim=STUDY.in_template, level_peaks=STUDY.ignores_fa_level, compact=SETTINGS["compact"])
    group: "people_registered"
    resources: **needs(1200, 5, SIZE.voxels, (400, 2))
    log: logs("people/subjects/{who}/register")
    conda: ENVIRONMENT
    shell: STEP


rule labels:
    """Put the atlas's labels, or the supplied ones, on a participant's grid."""
    input:
        unpack(label_source),
        fa=subject_file("fa.nii.gz"),
    output:
        labels=subject_file("labels.nii.gz"),
    params: **step("prepare.steps.regions.labels")
    group: participant_job_group()
    resources: **needs(600, 2, SIZE.voxels, (250, 0.2))
    log: logs("subjects/{who}/labels")
    conda: ENVIRONMENT
    shell: STEP


rule points:
    """Make a participant's hybrid point set in one region."""
    input:
        unpack(region_source),
        maps=subject_file("scan/maps.npz"),
    output:
        points=subject_file("{roi}.npz"),
        record=subject_file("quality/regions/{roi}.json"),
    params:
        **step(
            "prepare.steps.regions.points",
            FILES.point_settings,
            vtk_space=STUDY.reading_options("streamlines").get("vtk_space"),
        ),
    group: participant_job_group()
    resources: **needs(800, 2, SIZE.points, (4000, 5))
    log: logs("subjects/{who}/points/{roi}")
    conda: ENVIRONMENT
    shell: STEP


rule overlay:
    """Draw the regions over a participant's FA, and score the registration."""
    input:
        unpack(registration_inputs),
        fa=subject_file("fa.nii.gz"),
        labels=subject_file("labels.nii.gz"),
        traced=[subject_file(f"{roi}.npz") for roi in FILES.regions_drawn_by_points],
    output:
        picture=subject_file("quality/overlay.jpg"),
        aligned=subject_file("quality/aligned.jpg"),
        record=subject_file("quality/registration.json"),
    params:
        **step(
            "prepare.steps.overlay.run",
            rois={roi: {} if roi in FILES.regions_drawn_by_points else region for roi, region in FILES.regions.items()},
            has_own_labels=lambda w: bool(STUDY.participants[w.who].labels),
        ),
    group: participant_job_group()
    resources: **needs(600, 2, SIZE.voxels, (150, 0.2))
    log: logs("subjects/{who}/overlay")
    conda: ENVIRONMENT
    shell: STEP


rule to_mni:
    """Place the reference in MNI space."""
    input:
        unpack(mni_placement_inputs),
    output:
        warp=out("mni/to_mni.nii.gz"),
        placed=out("mni/fa.nii.gz"),
        record=out("mni/record.json"),
    params: **step("prepare.steps.warps.to_mni", ENGINE, phantom=STUDY.simulated)
    resources: **needs(2000, 10)
    log: logs("to_mni")
    conda: ENVIRONMENT
    shell: STEP
