# The phantom of a study that has that key, and what any simulated participant has besides tensors.


rule phantom:
    """Make the phantom's atlas and its noise-free maps."""
    output:
        source=out("phantom/source.npz"),
        atlas_fa=out("phantom/atlas_FA.nii.gz"),
        atlas_labels=out("phantom/atlas_labels.nii.gz"),
        atlas_names=out("phantom/atlas_names.txt"),
    params: **step("simulation.steps.phantom")
    resources: **needs(1000, 3)
    log: logs("phantom")
    conda: ENVIRONMENT
    shell: STEP


rule phantom_scan:
    """Simulate one participant's tensors, in TORTOISE's layout."""
    input:
        source=out("phantom/source.npz"),
    output:
        tensor=out("phantom/{who}_L1_DT.nii.gz"),
    params: **step("simulation.steps.scan", lambda w: RECIPES.of(w.who, validation=False))
    group: "participant"
    resources: **needs(800, 2)
    log: logs("subjects/{who}/phantom_scan")
    conda: ENVIRONMENT
    shell: STEP


rule simulate_bundle:
    """Track one region's bundle in a simulated scan."""
    input:
        unpack(lambda w: RECIPES.truth(w.pool)),
        maps=subject("scan/maps.npz"),
    output:
        bundle=subject("simulated/{roi}.tck"),
    params:
        **step(
            "simulation.steps.bundle",
            shape=lambda w: RECIPES.of(w.who, w.pool)["shape"],
            region=lambda w: FILES.regions[w.roi],
        ),
    group: batch("participant")
    resources: **needs(1500, 3)
    log: logs("{pool}subjects/{who}/simulate_bundle/{roi}")
    conda: ENVIRONMENT
    shell: STEP


rule simulate_series:
    """Simulate a participant's five-shell diffusion series."""
    input:
        source=lambda w: RECIPES.truth(w.pool)["source"],
        balls=lambda w: out("validation/balls.json") if w.pool else [],
    output:
        dwi=subject("simulated/dwi.nii.gz"),
        bval=subject("simulated/dwi.bval"),
        bvec=subject("simulated/dwi.bvec"),
    params: **step("simulation.steps.series", lambda w: RECIPES.of(w.who, w.pool))
    resources: **needs(3000, 5)
    log: logs("{pool}subjects/{who}/simulate_series")
    conda: ENVIRONMENT
    shell: STEP


rule simulate_head:
    """Simulate a participant's structural scans, and their true tissue labels."""
    input:
        source=lambda w: RECIPES.truth(w.pool)["source"],
    output:
        t1=subject("simulated/T1w.nii.gz"),
        t2=subject("simulated/T2w.nii.gz"),
        pd=subject("simulated/PDw.nii.gz"),
        labels=subject("simulated/tissue_labels.nii.gz"),
    params: **step("simulation.steps.head", shape=lambda w: RECIPES.of(w.who, w.pool)["shape"])
    resources: **needs(2000, 5)
    log: logs("{pool}subjects/{who}/simulate_head")
    conda: ENVIRONMENT
    shell: STEP
