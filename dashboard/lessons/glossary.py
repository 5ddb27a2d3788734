"""Our words, and the names that the papers and other software use for the same things."""

GLOSSARY = (
    (
        "Two-phase study",
        "Everyone has the outcome and cheap variables; a chosen subsample has the expensive ones.",
        "Two-stage study, double sampling",
    ),
    ("Phase two", "The subjects who were measured.", "Validation sample, complete cases, V, R = 1"),
    ("Outcome", "What is to be explained.", "D (Schill); y or Y (the others); response"),
    (
        "Stratum",
        "One combination of the discrete phase-one variables.",
        "S (Schill); z, confounder (Ross and Wakefield); X (Dai et al.); Z (Chatterjee et al.)",
    ),
    (
        "Expensive variable",
        "One that is known at phase two only. It may be the outcome.",
        "Phase-two variable; X (Schill, Chatterjee et al.); x, exposure (Ross and Wakefield); Z, biomarker "
        "(Dai et al.)",
    ),
    (
        "Cell",
        "An outcome class within a stratum. Phase two is sampled within cells.",
        "Stratum Sₖ (Dai et al.); (i, j) cell (Schill)",
    ),
    ("Pattern", "One combination of stratum and phase-two variables.", "Covariate pattern; support point"),
    ("Sampling fraction", "The share of a cell that is measured.", "Selection probability, π, pₖ"),
    ("Allocation", "How many to measure in each cell.", "Phase-two sample sizes, design"),
    ("Population", "The joint distribution of everything, with the phase-one size.", "Superpopulation"),
    (
        "Auxiliary variable",
        "Known for everyone, outside the model, and related to an expensive one.",
        "Surrogate",
    ),
    ("Proxy", "A cheap, imperfect version of one expensive variable.", "Error-prone value, prediction, Y*"),
    ("Influence", "How far one subject moves an estimate.", "Delta-beta, dfbeta, influence function"),
    ("Subcohort", "A random sample of the cohort, measured along with the cases.", "Case-cohort design"),
    ("Risk set", "Those still followed when a case has the event.", "Incidence density sampling"),
    ("Wave", "One of several rounds of phase two, each planned from those before.", "Adaptive, multiwave"),
    ("Restricted design", "Some cells have nobody measured.", "Case-only or control-only validation"),
    ("Efficiency", "Another analysis's variance divided by this one's.", "Relative efficiency, RE"),
    ("Phase two only", "Ordinary regression on the measured.", "Naive, complete case, CC"),
    (
        "Weighted likelihood",
        "Each measured subject counts N/n times.",
        "WL, WE, Horvitz–Thompson, inverse probability weighting, mean score",
    ),
    (
        "Raking",
        "Weights moved until the measured reproduce totals that are known for everyone.",
        "Generalized raking, calibration, AIPW, prediction-powered inference",
    ),
    (
        "Sieve likelihood",
        "The full likelihood, with B-splines for the expensive variables.",
        "SMLE (Tao et al.)",
    ),
    ("Multiple imputation", "Fills in the unmeasured many times, in keeping with the model.", "MI, SMC-FCS"),
    (
        "Breslow–Cain",
        "Logistic regression with offsets from the sampling fractions.",
        "BC, PL (osDesign), conditional likelihood",
    ),
    ("Schill pseudo-likelihood", "The offsets are estimated with the model.", "PL (Schill)"),
    (
        "Maximum likelihood",
        "The full likelihood, with the covariates' distribution left free.",
        "ML, NPML, Scott–Wild, Breslow–Holubkov; by EM, Schill–Drescher",
    ),
    ("Semiparametric ML", "Maximum likelihood for any kind of outcome.", "SPMLE; with randomization, SPMLE⊥"),
    ("ML on outcome classes", "Keeps only the class of an unmeasured outcome.", "LKW, SPMLE on reduced data"),
    (
        "Estimated likelihood",
        "The covariates' distribution is fixed at its weighted estimate.",
        "MELE, MELE⊥; ELI and ELII with known and observed fractions",
    ),
    (
        "Pseudoscore",
        "The covariates' distribution is corrected by the model's chance of being measured.",
        "PS; PSI and PSII with known and observed fractions",
    ),
    (
        "R-hat",
        "Compares the chains of a sampler; near 1 when they agree.",
        "Potential scale reduction, Gelman–Rubin statistic",
    ),
    ("ESS", "The number of independent draws that a run is worth.", "Effective sample size"),
)
