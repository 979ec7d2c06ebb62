# The synthetic atlas and scans of a study that has the key `phantom`.


include: "functions/phantom.smk"


rule phantom:
    """Make the phantom's atlas and its noise-free maps."""
    output:
        source=out("phantom/source.npz"),
        atlas_fa=out("phantom/atlas_FA.nii.gz"),
        atlas_labels=out("phantom/atlas_labels.nii.gz"),
        atlas_names=out("phantom/atlas_names.txt"),
    log:
        logs("phantom"),
    params:
        **step("phantom"),
    threads: 1
    resources:
        **needs(1000, 3),
    conda:
        ENVIRONMENT
    shell:
        STEP


rule phantom_scan:
    """Simulate one participant's tensors, in TORTOISE's layout."""
    input:
        source=out("phantom/source.npz"),
    output:
        tensor=out("phantom/{who}_L1_DT.nii.gz"),
    log:
        logs("subjects/{who}/phantom_scan"),
    params:
        **step("simulate", phantom_participant),
    group:
        "participant"
    threads: 1
    resources:
        **needs(800, 2),
    conda:
        ENVIRONMENT
    shell:
        STEP
