"""The values that options take, where the command line can list them without importing JAX."""

METHODS = ("nuts", "mle", "map")
SHIFT_METHODS = ("nuts", "map")
DEVICES, DEVICE_VARIABLE = ("auto", "cpu", "gpu"), "JAXDRW_DEVICE"
PRIORS = ("paper", "quasar", "pooled")
TIMESCALES = ("free", "shared", "wavelength")
CORRELATIONS = ("free", "independent", "perfect", "wavelength")
NOISES = ("gaussian", "student")
RESPONSES = ("biexponential", "gamma", "shift")
LAWS = ("disc",)
SEARCHED = {"period": "periods", "flare": "durations"}  # each search, and its range
TASKS = ("fit", "delay", "lag", *SEARCHED)
FIGURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
SIMULATIONS = 999  # the most that a false alarm takes by default
# The parameters that have a flag of their own in `jaxdrw simulate`.
WALK_FLAGS = {
    "mu": "means",
    "sigma": "short-term variabilities, in units/sqrt(day)",
    "tau": "timescales, in days",
    "rho": "one correlation, or the upper triangle row by row",
}


def survey_priors(correlation: str) -> str:
    """The default priors of a survey. Independent bands stay single-band fits."""
    return "quasar" if correlation == "independent" else "pooled"


def lens_priors(microlensing: str) -> str:
    """The default priors of a lens fit: the paper's go with the paper's polynomials."""
    return "quasar" if microlensing == "smooth" else "paper"
