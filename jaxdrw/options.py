"""The values that options take, where the command line can list them without importing JAX."""

METHODS = ("nuts", "mle", "map")
DEVICES, DEVICE_VARIABLE = ("auto", "cpu", "gpu"), "JAXDRW_DEVICE"
# The objects that the C++ kernel filters at once, under each value of its variable.
LANES, LANES_VARIABLE = {"avx512": 8, "avx2": 4, "baseline": 2, "off": 0}, "JAXDRW_SIMD"
PRIORS = ("paper", "quasar", "pooled")
TIMESCALES = ("free", "shared", "wavelength")
CORRELATIONS = ("free", "independent", "perfect", "wavelength")
NOISES = ("gaussian", "student")
FIGURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
# The parameters that have a flag of their own in `jaxdrw simulate`.
WALK_FLAGS = {
    "mu": "means",
    "sigma": "short-term variabilities, in units/sqrt(day)",
    "tau": "timescales, in days",
    "rho": "one correlation, or the upper triangle row by row",
}
