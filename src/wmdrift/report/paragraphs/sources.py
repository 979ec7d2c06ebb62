"""The methods paragraph can cite these works. Each has its authors and year, and its details."""

from wmdrift.methods.record import Source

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
    "stopping": (
        "Besag and Clifford 1991",
        "Sequential Monte Carlo p-values. Biometrika 78:301-304. doi:10.1093/biomet/78.2.301",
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
    "fw": (
        "Hoy et al. 2014",
        "Optimization of a free water elimination two-compartment model for diffusion tensor "
        "imaging. NeuroImage 103:323-333. doi:10.1016/j.neuroimage.2014.09.053",
    ),
    "dki": (
        "Jensen et al. 2005",
        "Diffusional kurtosis imaging: the quantification of non-Gaussian water diffusion by means "
        "of magnetic resonance imaging. Magnetic Resonance in Medicine 53:1432-1440. "
        "doi:10.1002/mrm.20508",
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
    "hcp842": (
        "Yeh et al. 2018",
        "Population-averaged atlas of the macroscale human structural connectome and its network "
        "topology. NeuroImage 178:57-68. doi:10.1016/j.neuroimage.2018.05.027",
    ),
    "enigma": (
        "Jahanshad et al. 2013",
        "Multi-site genetic analysis of diffusion images and voxelwise heritability analysis: a "
        "pilot project of the ENIGMA-DTI working group. NeuroImage 81:455-469. "
        "doi:10.1016/j.neuroimage.2013.04.061",
    ),
    "psmd": (
        "Baykara et al. 2016",
        "A novel imaging marker for small vessel disease based on skeletonization of white matter "
        "tracts and diffusion histograms. Annals of Neurology 80:581-592. doi:10.1002/ana.24758",
    ),
    "template": (
        "Guimond et al. 2000",
        "Average brain models: a convergence study. Computer Vision and Image Understanding "
        "77:192-210.",
    ),
    "welch": (
        "Welch 1947",
        "The generalization of 'Student's' problem when several different population variances "
        "are involved. Biometrika 34:28-35. doi:10.1093/biomet/34.1-2.28",
    ),
    "sandwich": (
        "Liang and Zeger 1986",
        "Longitudinal data analysis using generalized linear models. Biometrika 73:13-22. "
        "doi:10.1093/biomet/73.1.13",
    ),
    "cr2": (
        "Bell and McCaffrey 2002",
        "Bias reduction in standard errors for linear regression with multi-stage samples. Survey "
        "Methodology 28:169-181.",
    ),
    "freedom": (
        "Tipton and Pustejovsky 2015",
        "Small-sample adjustments for tests of moderators and model fit using robust variance "
        "estimation in meta-regression. Journal of Educational and Behavioral Statistics "
        "40:604-634. doi:10.3102/1076998615606099",
    ),
    "unequal": (
        "MacKinnon and White 1985",
        "Some heteroskedasticity-consistent covariance matrix estimators with improved finite "
        "sample properties. Journal of Econometrics 29:305-325. doi:10.1016/0304-4076(85)90158-7",
    ),
    "joint": (
        "Winkler et al. 2016",
        "Non-parametric combination and related permutation tests for neuroimaging. Human Brain "
        "Mapping 37:1486-1511. doi:10.1002/hbm.23115",
    ),
    "ari": (
        "Rosenblatt et al. 2018",
        "All-resolutions inference for brain imaging. NeuroImage 181:786-796. "
        "doi:10.1016/j.neuroimage.2018.07.060",
    ),
    "calibrated": (
        "Blanchard et al. 2020",
        "Post hoc confidence bounds on false positives using reference families. Annals of "
        "Statistics 48:1281-1303. doi:10.1214/19-AOS1847",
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


class Citations(dict[str, str]):
    """This mapping gives each source's authors and year by its key, and records which were cited.

    The methods' papers are not in `SOURCES`, and are added to `method_sources`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.method_sources: set[Source] = set()

    def __missing__(self, key: str) -> str:
        return self.setdefault(key, SOURCES[key][0])

    def references(self) -> list[str]:
        """Return the full reference of each cited source, in alphabetical order."""
        cited = {SOURCES[key] for key in self} | self.method_sources
        return sorted(". ".join(source) for source in cited)
