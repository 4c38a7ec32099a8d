"""OpenTURNS on the same problems, and plain sampling of the true functions as the judge."""

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

from benchmarks.uncertainty.problems import Case

ot.Log.Show(ot.Log.NONE)
MOST_KRIGING_CALLS = 100


class Counted:
    """A call is the function at one new point."""

    def __init__(self, case: Case) -> None:
        self._case, self.points = case, set[bytes]()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self.points.update(row.tobytes() for row in np.atleast_2d(np.array(x, float)))
        return self._case(np.array(x, float))


def marginal(law: dict) -> ot.Distribution:
    match law.get("distribution"):
        case "uniform":
            return ot.Uniform(law["lower"], law["upper"])
        case "lognormal":
            return ot.LogNormalMuSigma(law["mean"], law["std"]).getDistribution()
    return ot.Normal(law.get("mean", 0), law["std"])


def inputs(case: Case, scores: np.ndarray, design: np.ndarray | tuple = ()) -> np.ndarray:
    """From a column of independent standard normal scores for each argument."""
    matrix = np.eye(len(case.laws))
    for a, b, correlation in case.correlations:
        matrix[a, b] = matrix[b, a] = correlation
    columns = []
    for k, (law, own) in enumerate(zip(case.laws, (scores @ np.linalg.cholesky(matrix).T).T, strict=True)):
        if law.get("distribution") == "uniform":
            columns.append(law["lower"] + special.ndtr(own) * (law["upper"] - law["lower"]))
        elif law.get("distribution") == "lognormal":
            mu, sigma, _ = marginal(law).getParameter()
            columns.append(np.exp(mu + sigma * own))
        else:
            columns.append((design[k] if k < len(design) else law["mean"]) + law.get("std", 0) * own)
    return np.transpose(columns)


def scores(size: int, power: int, seed: int = 99) -> np.ndarray:
    return special.ndtri(stats.qmc.Sobol(size, rng=seed).random_base2(power) + 2.0**-31)


def widened(size: int, power: int, seed: int = 99) -> tuple[np.ndarray, np.ndarray]:
    """Scores with weights. In two dimensions they are twice as wide, which resolves one in a million."""
    width = 2.0 if size == 2 else 1.0
    own = width * scores(size, power, seed)
    return own, width**size * np.exp((own**2).sum(1) * (1 / width**2 - 1) / 2) / len(own)


def true_statistics(case: Case) -> np.ndarray:
    """The mean, the standard deviation, and the first and the total shares."""
    size = len(case.laws)
    sample = case(inputs(case, scores(size, 18)))
    shares = stats.sobol_indices(func=lambda u: case(inputs(case, u.T)), n=2**16, dists=[stats.norm()] * size, rng=0)
    return np.r_[sample.mean(), sample.std(), shares.first_order, shares.total_order]


def true_probability(case: Case, design: np.ndarray | tuple = ()) -> float:
    """For a design, that of its worst margin."""
    own, weights = widened(len(case.laws), 20)
    margins = case(inputs(case, own, design))
    return float(np.max(weights @ ((margins[:, 1:] if len(design) else margins) < 0)))


def chaos(case: Case, count: int, seed: int) -> np.ndarray:
    """Sparse polynomial chaos by LARS on a Latin hypercube, of the degree with the least leave-one-out error."""
    ot.RandomGenerator.SetSeed(seed)
    size, joint = len(case.laws), ot.JointDistribution([marginal(law) for law in case.laws])
    x = ot.LHSExperiment(joint, count).generate()
    y, results = ot.Sample(case(np.array(x))[:, None]), []
    families = [ot.StandardDistributionPolynomialFactory(marginal(law)) for law in case.laws]
    for degree, norm in [(8, 0.75), (10, 0.75), (12, 0.75)] if size <= 3 else [(2, 1.0), (3, 1.0), (4, 0.75)]:
        order = ot.HyperbolicAnisotropicEnumerateFunction(size, norm)
        terms = ot.FixedStrategy(
            ot.OrthogonalProductPolynomialFactory(families, order), order.getBasisSizeFromTotalDegree(degree)
        )
        lars = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut()))
        (algorithm := ot.FunctionalChaosAlgorithm(x, y, joint, terms, lars)).run()
        results.append(algorithm.getResult())
    best = min(results, key=lambda result: min(result.getErrorHistory()))
    vector, shares = ot.FunctionalChaosRandomVector(best), ot.FunctionalChaosSobolIndices(best)
    first, total = ([share(k) for k in range(size)] for share in (shares.getSobolIndex, shares.getSobolTotalIndex))
    return np.r_[vector.getMean()[0], np.sqrt(vector.getCovariance()[0, 0]), first, total]


def kriging(case: Case, seed: int) -> tuple[float, int]:
    """Active learning (Echard, Gayton and Lemaire, 2011), until two deviations change the answer by a tenth."""
    size = len(case.laws)
    pool, weights = widened(size, 14, seed)
    x = 8 * stats.qmc.LatinHypercube(size, rng=seed).random(12) - 4
    kernel = ot.SquaredExponential([3.0] * size)
    while True:
        y = ot.Sample(case(inputs(case, x))[:, None])
        fitter = ot.GaussianProcessFitter(ot.Sample(x), y, kernel, ot.ConstantBasisFactory(size).build())
        fitter.setOptimizationBounds(ot.Interval([0.3] * size, [60.0] * size))
        fitter.run()
        (regression := ot.GaussianProcessRegression(fitter.getResult())).run()
        kernel, process = fitter.getResult().getCovarianceModel(), regression.getResult()
        mean = np.ravel(process.getMetaModel()(pool))
        variance = np.ravel(ot.GaussianProcessConditionalCovariance(process).getConditionalMarginalVariance(pool))
        certainty = np.abs(mean) / np.sqrt(np.maximum(variance, 1e-30))
        # Samples that are too rare to change the answer are not asked about.
        certainty[weights < 1e-5 * (weights @ (mean < 0))] = np.inf
        is_known = weights @ (certainty < 2) <= 0.2 * (weights @ (mean < 0))
        if is_known or len(x) >= MOST_KRIGING_CALLS:
            return float(weights @ (mean < 0)), len(x)
        x = np.vstack([x, pool[certainty.argmin()]])


def double_loop(case: Case) -> tuple[np.ndarray, int]:
    """SciPy's SLSQP over the reliability indices of OpenTURNS's FORM, each begun at its last design point."""
    counted, size = Counted(case), len(case.laws)
    variables = [law for law in case.laws if "start" in law]
    scattering = [k for k, law in enumerate(case.laws) if "std" in law]
    start = np.array([law["start"] for law in variables], float)

    def values(design: np.ndarray, u: np.ndarray) -> np.ndarray:
        whole = np.zeros((1, size))
        whole[0, scattering] = u
        return counted(inputs(case, whole, design))[0]

    points = np.zeros((len(values(start, np.zeros(len(scattering)))) - 1, len(scattering)))
    found: dict[tuple[bytes, int], tuple[float, np.ndarray]] = {}

    def index(design: np.ndarray, k: int) -> tuple[float, np.ndarray]:
        """With its slope by the design, from the design point."""
        if (key := (design.tobytes(), k)) not in found:
            margin = ot.PythonFunction(len(scattering), 1, lambda u: [values(design, np.array(u))[k + 1]])
            margin.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-6, margin.getEvaluation()))
            vector = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(len(scattering))))
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(points[k])
            solver.setCheckStatus(False)
            for setter in ("Absolute", "Relative", "Residual", "Constraint"):
                getattr(solver, f"setMaximum{setter}Error")(1e-3)
            (form := ot.FORM(solver, ot.ThresholdEvent(vector, ot.Less(), 0))).run()
            points[k] = u = np.array(form.getResult().getStandardSpaceDesignPoint())
            slope = optimize.approx_fprime(design, lambda d: values(d, u)[k + 1], 1e-6)
            found[key] = form.getResult().getGeneralisedReliabilityIndex(), slope / np.linalg.norm(margin.gradient(u))
        return found[key]

    limits = [
        {
            "type": "ineq",
            "fun": lambda d, k=k: index(d, k)[0] + special.ndtri(case.allowed),
            "jac": lambda d, k=k: index(d, k)[1],
        }
        for k in range(len(points))
    ]
    bounds = [(law["lower"], law["upper"]) for law in variables]
    result = optimize.minimize(
        lambda d: values(d, np.zeros(len(scattering)))[0],
        start,
        method="SLSQP",
        bounds=bounds,
        constraints=limits,
        tol=1e-3,
    )
    return result.x, len(counted.points)
