# The table and the map of lesions, in a study that has lesion masks.


rule lesion_table:
    """Tabulate each scan's lesion volume, and its means in lesions and in the other white matter."""
    input:
        reference_inputs("fa") if FILES.all_registered else [],
        records=participants_files("scan/record.json"),
        maps=participants_files("scan/maps.npz"),
        from_reference=participants_files(FILES.from_reference) if FILES.all_registered else [],
    output:
        table=out("tables/lesions.tsv"),
    params: **step("report.steps.lesions.tabulate", groups=STUDY.groups, scalars=STUDY.scalars)
    resources: **needs(1500, 5, SIZE.thousands, (1000, 10))
    log: logs("lesion_table")
    conda: ENVIRONMENT
    shell: STEP


rule lesion_frequency:
    """Map how many people have a lesion at each place, in the space of the other maps."""
    input:
        unpack(map_space_inputs),
        masks=lambda w: [stand_in(path, "subjects", who, "lesion") for who, path in STUDY.lesion_masks.items()],
        from_reference=FILES.each(FILES.from_reference, ids=STUDY.lesion_masks),
    output:
        image=out("figures/lesion_frequency.nii.gz"),
    params: **step("report.steps.lesions.frequency", people=[STUDY.representatives[who] for who in STUDY.lesion_masks])
    resources: **needs(2000, 5, SIZE.thousands, (0, 20))
    log: logs("lesion_frequency")
    conda: ENVIRONMENT
    shell: STEP


rule draw_lesions:
    """Draw the map of lesion frequency for the report."""
    input:
        image=out("figures/lesion_frequency.nii.gz"),
        backdrop=out("figures/mean_fa.nii.gz"),
    output:
        plot=out("figures/lesion_frequency.png"),
    params: **step("report.steps.lesions.draw")
    resources: **needs(1000, 2)
    log: logs("draw_lesions")
    conda: ENVIRONMENT
    shell: STEP
