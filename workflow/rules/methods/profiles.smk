# Tract profiles. A study of them has no scans, so these rules stand in for those that need some.

if not STUDY.has_scans:

    ruleorder: profiles_read > locate
    ruleorder: profiles_read > parcellation
    ruleorder: profiles_asymmetry > asymmetry
    ruleorder: profiles_quality > quality

    rule profiles_read:
        """Read everyone's profiles, and lay their nodes out as points."""
        input:
            unpack(lambda w: nested("participant_tables", FILES.extra_files)),
            **FILES.table,
        output:
            correspondences=out("profiles/tracts/correspondences.npz"),
            points=out("profiles/tracts/points.tsv"),
            parcellation=out("profiles/tracts/parcellation.nii.gz"),
        params: **step("methods.profiles.steps.read", ids=FILES.ids, measures=list(STUDY.method_measures))
        resources: **needs(1000, 5, SIZE.thousands, (1500, 2))
        log: logs("profiles/tracts/read")
        conda: ENVIRONMENT
        shell: STEP

    rule profiles_asymmetry:
        """Compare each left tract with its right partner."""
        input:
            correspondences=out("profiles/tracts/correspondences.npz"),
        output:
            result=out("profiles/tracts/asymmetry.npz"),
        params: **step("methods.profiles.steps.asymmetry")
        resources: **needs(1000, 3, SIZE.thousands, (200, 1))
        log: logs("profiles/tracts/asymmetry")
        conda: ENVIRONMENT
        shell: STEP

    rule profiles_quality:
        """Rank the participants by the values that are missing from their profiles."""
        input:
            correspondences=out("profiles/tracts/correspondences.npz"),
        output:
            table=in_snakemake_report(out("tables/quality.tsv"), "quality"),
        params: **step("methods.profiles.steps.quality", groups=STUDY.groups)
        resources: **needs(600, 3, SIZE.thousands, (100, 0.5))
        log: logs("quality")
        conda: ENVIRONMENT
        shell: STEP
