# The key `protocols`: ENIGMA-DTI's table and PSMD, and each analysis's tests of them.


rule protocol_projection:
    """Register one scan to a protocol's template, and project it onto that skeleton."""
    input:
        unpack(lambda w: FILES.standard(w.protocol)),
        maps=subject_file("scan/maps.npz"),
    output:
        row=subject_file("{protocol,enigma|psmd}/row.json"),
        skeletonised=subject_file("{protocol,enigma|psmd}/skeletonised_fa.nii.gz"),
    params: **step("methods.tbss.protocols.project", ENGINE)
    group: job_group("protocols")
    resources: **needs(2500, 5, SIZE.voxels, (400, 2))
    log: logs("subjects/{who}/{protocol}")
    conda: ENVIRONMENT
    shell: STEP


for protocol, tables in FILES.protocol_tables.items():

    rule:
        """Join every participant's row into a protocol's tables."""
        name: f"{protocol}_table"
        input:
            rows=participants_files(f"{protocol}/row.json"),
        output:
            tables=list(tables.values()),
            quality=out(f"tables/{protocol}_quality.tsv"),
            stored=out(f"tables/{protocol}.npz"),
        params: **step("methods.tbss.protocols.tabulate", protocol=protocol, ids=FILES.ids, names=list(tables))
        resources: **needs(1000, 5, SIZE.thousands, (50, 0.5))
        log: logs(f"{protocol}_table")
        conda: ENVIRONMENT
        shell: STEP


rule protocol_tests:
    """Run one analysis on a protocol's tables."""
    input:
        stored=out("tables/{protocol}.npz"),
    output:
        tests=analysis_file("tables/{protocol,enigma|psmd}_tests.tsv"),
    params:
        **step(
            "statistics.steps.tracts.of_protocol",
            analysis_params,
            measures=lambda w: ["psmd"] if w.protocol == "psmd" else ANALYSES[w.prefix].measures,
        ),
    resources: **needs(1500, 5, SIZE.thousands, (100, 1))
    log: logs("{prefix}{protocol}_tests")
    conda: ENVIRONMENT
    shell: STEP
