"""The values and defaults of options that ``--help`` shows. This imports nothing, so help is quick."""

SPARSIFY_METHODS = ("disre", "spielman_srivastava", "uniform", "kn", "spanner", "fault_tolerant")
FAULT_TYPES = ("edge", "vertex")
DEFAULT_TASK_MEMORY = "2g"

CLASSIFY_METHODS = ("stable_hfs", "hfs", "hard_hfs", "ltr", "poisson", "mincut", "spreading", "auto")

FIT_METHODS = ("laprls", "lapsvm")
KERNELS = ("rbf", "linear")
REGRESS_LOSSES = ("gaussian", "logistic", "poisson")
SMOOTH_LOSSES = (*REGRESS_LOSSES, "ltr")
SPECTRAL_METHODS = ("normalized", "plain", "regularized")

WEIGHTINGS = ("count", "fractional")
METRICS = ("euclidean", "cosine")
SIGMA_RULES = ("local", "global")
DEFAULT_K = 10
DEFAULT_RECALL = 0.95

FORMATS = ("text", "csv", "tsv", "jsonl", "parquet", "orc", "delta", "table")
