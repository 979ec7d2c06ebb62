# The atlas and the scans of a study with the key `phantom`, and the bundles, series and structural
# scans of any simulated participant.

from wmdrift.validation.recipes import Recipes

RECIPES = Recipes(STUDY)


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
        unpack(lambda w: RECIPES.truth(w.place)),
        maps=simulated_maps,
    output:
        bundle=simulated_file("{roi}.tck"),
    params:
        **step(
            "simulation.steps.bundle",
            shape=lambda w: RECIPES.of(w.who, w.place)["shape"],
            region=lambda w: FILES.regions[w.roi],
        ),
    group: lambda w: "simulated_copies" if w.place else "participant"
    resources: **needs(1500, 3)
    log: logs("{place}subjects/{who}/simulate_bundle/{roi}")
    conda: ENVIRONMENT
    shell: STEP


rule simulate_series:
    """Simulate a participant's five-shell diffusion series."""
    input:
        source=lambda w: RECIPES.truth(w.place)["source"],
        balls=lambda w: out("validation/balls.json") if w.place else [],
    output:
        dwi=simulated_file("dwi.nii.gz"),
        bval=simulated_file("dwi.bval"),
        bvec=simulated_file("dwi.bvec"),
    params: **step("simulation.steps.series", lambda w: RECIPES.of(w.who, w.place))
    resources: **needs(3000, 5)
    log: logs("{place}subjects/{who}/simulate_series")
    conda: ENVIRONMENT
    shell: STEP


rule simulate_head:
    """Simulate a participant's structural scans, and their true tissue labels."""
    input:
        source=lambda w: RECIPES.truth(w.place)["source"],
    output:
        t1=simulated_file("T1w.nii.gz"),
        t2=simulated_file("T2w.nii.gz"),
        pd=simulated_file("PDw.nii.gz"),
        labels=simulated_file("tissue_labels.nii.gz"),
    params: **step("simulation.steps.head", shape=lambda w: RECIPES.of(w.who, w.place)["shape"])
    resources: **needs(2000, 5)
    log: logs("{place}subjects/{who}/simulate_head")
    conda: ENVIRONMENT
    shell: STEP
