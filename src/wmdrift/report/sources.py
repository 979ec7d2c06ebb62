"""The works that the methods paragraph can cite: as the text names them, and in full."""

SOURCES = {
    "by": (
        "Benjamini and Yekutieli 2001",
        "The control of the false discovery rate in multiple testing under dependency. Annals of "
        "Statistics 29:1165-1188. doi:10.1214/aos/1013699998",
    ),
    "bh": (
        "Benjamini and Hochberg 1995",
        "Controlling the false discovery rate: a practical and powerful approach to multiple "
        "testing. Journal of the Royal Statistical Society B 57:289-300. "
        "doi:10.1111/j.2517-6161.1995.tb02031.x",
    ),
    "fwe": (
        "Winkler et al. 2014",
        "Permutation inference for the general linear model. NeuroImage 92:381-397. "
        "doi:10.1016/j.neuroimage.2014.01.060",
    ),
    "tfce": (
        "Smith and Nichols 2009",
        "Threshold-free cluster enhancement: addressing problems of smoothing, threshold "
        "dependence and localisation in cluster inference. NeuroImage 44:83-98. "
        "doi:10.1016/j.neuroimage.2008.03.061",
    ),
    "pooled": (
        "Nichols and Holmes 2002",
        "Nonparametric permutation tests for functional neuroimaging: a primer with examples. "
        "Human Brain Mapping 15:1-25. doi:10.1002/hbm.1058",
    ),
    "dipy": (
        "Garyfallidis et al. 2014",
        "Dipy, a library for the analysis of diffusion MRI data. Frontiers in "
        "Neuroinformatics 8:8. doi:10.3389/fninf.2014.00008",
    ),
    "wls": (
        "Veraart et al. 2013",
        "Weighted linear least squares estimation of diffusion MRI parameters: strengths, "
        "limitations, and pitfalls. NeuroImage 81:335-346. doi:10.1016/j.neuroimage.2013.05.028",
    ),
    "restore": (
        "Chang et al. 2005",
        "RESTORE: robust estimation of tensors by outlier rejection. Magnetic Resonance in "
        "Medicine 53:1088-1095. doi:10.1002/mrm.20426",
    ),
    "greedy": (
        "Yushkevich et al. 2016",
        "IC-P-174: Fast automatic segmentation of hippocampal subfields and medial temporal lobe "
        "subregions in 3 Tesla and 7 Tesla T2-weighted MRI. Alzheimer's & Dementia 12:P126-P127. "
        "doi:10.1016/j.jalz.2016.06.205",
    ),
    "jhu": (
        "Mori et al. 2008",
        "Stereotaxic white matter atlas based on diffusion tensor imaging in an ICBM template. "
        "NeuroImage 40:570-582. doi:10.1016/j.neuroimage.2007.12.035",
    ),
    "template": (
        "Guimond et al. 2000",
        "Average brain models: a convergence study. Computer Vision and Image Understanding "
        "77:192-210.",
    ),
    "combat": (
        "Johnson et al. 2007",
        "Adjusting batch effects in microarray expression data using empirical Bayes methods. "
        "Biostatistics 8:118-127. doi:10.1093/biostatistics/kxj037",
    ),
    "sandwich": (
        "Guillaume et al. 2014",
        "Fast and accurate modelling of longitudinal and repeated measures neuroimaging data. "
        "NeuroImage 94:287-302. doi:10.1016/j.neuroimage.2014.03.029",
    ),
    "single": (
        "Crawford and Howell 1998",
        "Comparing an individual's test score against norms derived from small samples. The "
        "Clinical Neuropsychologist 12:482-486. doi:10.1076/clin.12.4.482.7241",
    ),
    "thickness": (
        "Raffelt et al. 2017",
        "Investigating white matter fibre density and morphology using fixel-based analysis. "
        "NeuroImage 144:58-73. doi:10.1016/j.neuroimage.2016.09.029",
    ),
    "mni": (
        "Fonov et al. 2011",
        "Unbiased average age-appropriate atlases for pediatric studies. NeuroImage 54:313-327. "
        "doi:10.1016/j.neuroimage.2010.07.033",
    ),
    "snakemake": (
        "Mölder et al. 2021",
        "Sustainable data analysis with Snakemake. F1000Research 10:33. "
        "doi:10.12688/f1000research.29032.2",
    ),
}
