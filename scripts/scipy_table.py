"""Write tests/fixtures/scipy.json: SciPy's log densities and moments for every distribution."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, linalg, special, stats

OUTPUT: Path = Path(__file__).parent.parent / "tests" / "fixtures" / "scipy.json"
COVARIANCE: list[list[float]] = [[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]]
CORRELATIONS: list[list[list[float]]] = [
    [[1.0, 0.3, -0.5], [0.3, 1.0, 0.1], [-0.5, 0.1, 1.0]],
    [[1.0, -0.8, 0.2], [-0.8, 1.0, -0.4], [0.2, -0.4, 1.0]],
]
WEIGHTS: list[float] = [0.2, 0.5, 0.3]


@dataclass
class Case:
    """One distribution at one setting. Moments are of each element, and absent if infinite."""

    name: str
    parameters: list[Any]
    values: list[Any]
    log_densities: list[float]
    means: list[float] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    cdf: list[float] = field(default_factory=list)
    ccdf: list[float] = field(default_factory=list)


def flat(array: Any) -> list[float]:
    return [float(x) for x in np.ravel(array)]


def scalar(name: str, parameters: list[Any], frozen: Any, values: list[float]) -> Case:
    density = frozen.logpmf if hasattr(frozen.dist, "pmf") else frozen.logpdf
    case = Case(name, parameters, values, flat(density(values)), cdf=flat(frozen.cdf(values)))
    case.ccdf = flat(frozen.sf(values))
    if np.isfinite(frozen.stats("k")):
        case.means, case.variances = flat(frozen.mean()), flat(frozen.var())
    return case


def half_student_t(df: float, scale: float, values: list[float]) -> Case:
    whole = stats.t(df, 0, scale)
    mean = 2 * whole.expect(lambda x: x, lb=0)
    densities, cdf = flat(whole.logpdf(values) + math.log(2)), flat(2 * whole.cdf(values) - 1)
    variance = float(whole.var() - mean**2)
    return Case(
        "HalfStudentT",
        [df, scale],
        values,
        densities,
        [mean],
        [variance],
        cdf,
        flat(2 * whole.sf(values)),
    )


def scalars() -> list[Case]:
    line, positive, unit = [-30.0, -1.2, 0.4, 2.5], [0.02, 0.7, 3.1, 25.0], [0.03, 0.4, 0.97]
    binary, counts = [0.0, 1.0], [0.0, 1.0, 4.0, 12.0]
    return [
        scalar("Normal", [0.5, 1.7], stats.norm(0.5, 1.7), line),
        scalar("StudentT", [9.5, -0.3, 2.0], stats.t(9.5, -0.3, 2.0), line),
        scalar("StudentT", [0.7, 1.0, 0.5], stats.t(0.7, 1.0, 0.5), line),
        scalar("StudentT", [400.0, 0.0, 1.0], stats.t(400.0), line),
        scalar("Cauchy", [0.2, 1.5], stats.cauchy(0.2, 1.5), line),
        scalar("Laplace", [0.1, 0.8], stats.laplace(0.1, 0.8), line),
        scalar("LogNormal", [0.3, 0.6], stats.lognorm(0.6, scale=math.exp(0.3)), positive),
        scalar("HalfNormal", [2.0], stats.halfnorm(scale=2.0), positive),
        scalar("HalfCauchy", [5.0], stats.halfcauchy(scale=5.0), positive),
        half_student_t(8.0, 1.5, positive),
        scalar("Exponential", [1.3], stats.expon(scale=1 / 1.3), positive),
        scalar("Gamma", [2.5, 0.7], stats.gamma(2.5, scale=1 / 0.7), positive),
        scalar("Gamma", [0.3, 2.0], stats.gamma(0.3, scale=0.5), positive),
        scalar("InverseGamma", [9.0, 6.0], stats.invgamma(9.0, scale=6.0), positive[1:]),
        scalar("Weibull", [1.6, 2.2], stats.weibull_min(1.6, scale=2.2), positive),
        scalar("Weibull", [0.7, 0.5], stats.weibull_min(0.7, scale=0.5), positive),
        scalar("Uniform", [-2.0, 3.0], stats.uniform(-2.0, 5.0), [-1.2, 0.4, 2.5]),
        scalar("Beta", [2.0, 5.5], stats.beta(2.0, 5.5), unit),
        scalar("Beta", [0.4, 30.0], stats.beta(0.4, 30.0), unit),
        scalar("Bernoulli", [0.3], stats.bernoulli(0.3), binary),
        scalar("BernoulliLogit", [1.4], stats.bernoulli(special.expit(1.4)), binary),
        scalar("BernoulliProbit", [-0.8], stats.bernoulli(special.ndtr(-0.8)), binary),
        scalar("Binomial", [12, 0.35], stats.binom(12, 0.35), counts),
        scalar("BinomialLogit", [12, -0.4], stats.binom(12, special.expit(-0.4)), counts),
        scalar("BinomialLogit", [40, 1.1], stats.binom(40, special.expit(1.1)), [4.0, 30.0]),
        scalar("Poisson", [3.3], stats.poisson(3.3), counts),
        scalar("PoissonLog", [5.0], stats.poisson(math.exp(5.0)), [0.0, 140.0, 400.0]),
        scalar("NegativeBinomial", [4.0, 2.5], stats.nbinom(2.5, 2.5 / 6.5), counts),
        scalar("NegativeBinomial", [3.0, 90.0], stats.nbinom(90.0, 90.0 / 93.0), counts),
    ]


def categorical(name: str, parameter: list[float], probabilities: Any) -> Case:
    frozen = stats.rv_discrete(values=([0, 1, 2], probabilities))()
    return scalar(name, [parameter], frozen, [2.0, 0.0, 1.0])


def mixture() -> Case:
    means, sds, values = [-3.0, 0.5, 4.0], [1.0, 0.4, 2.0], [-30.0, -1.2, 0.4, 5.0]
    parts = [stats.Normal(mu=mean, sigma=sd) for mean, sd in zip(means, sds, strict=True)]
    whole = stats.Mixture(parts, weights=WEIGHTS)
    moments = flat(whole.mean()), flat(whole.variance())
    parameters = [WEIGHTS, *means, *sds]
    return Case("Mixture", parameters, values, flat(whole.logpdf(values)), *moments)


def vectors() -> list[Case]:
    alpha, shares = [0.6, 2.0, 11.0], [[0.2, 0.3, 0.5], [0.01, 0.09, 0.9]]
    dirichlet, counts = stats.dirichlet(alpha), [[3, 0, 6], [1, 5, 3]]
    multinomial = stats.multinomial(9, WEIGHTS)
    mean, points = [1.0, -2.0, 0.5], [[0.0, 0.0, 0.0], [2.5, -1.0, 0.3]]
    densities = flat(stats.multivariate_normal(mean, COVARIANCE).logpdf(points))
    normal = (points, densities, mean, flat(np.diag(COVARIANCE)))
    return [
        Case(
            "Dirichlet",
            [alpha],
            shares,
            [float(dirichlet.logpdf(x)) for x in shares],
            flat(dirichlet.mean()),
            flat(dirichlet.var()),
        ),
        Case(
            "Multinomial",
            [9, WEIGHTS],
            counts,
            flat(multinomial.logpmf(counts)),
            flat(multinomial.mean()),
            flat(np.diag(multinomial.cov())),
        ),
        Case("MultivariateNormal", [mean, COVARIANCE], *normal),
        Case(
            "MultivariateNormalCholesky", [mean, np.linalg.cholesky(COVARIANCE).tolist()], *normal
        ),
    ]


def wishart(name: str, df: float, family: Any) -> Case:
    frozen = family(df, COVARIANCE)
    densities = [float(frozen.logpdf(x)) for x in CORRELATIONS]
    moments = flat(frozen.mean()), flat(frozen.var())
    return Case(name, [df, COVARIANCE], CORRELATIONS, densities, *moments)


def lkj(eta: float) -> list[Case]:
    """SciPy has no LKJ: its constant comes from quadrature, and its moments from beta marginals."""

    def reach(a: float, b: float) -> float:
        return math.sqrt((1 - a * a) * (1 - b * b))

    constant = integrate.tplquad(
        lambda c, b, a: max(reach(a, b) ** 2 - (c - a * b) ** 2, 0.0) ** (eta - 1),
        -1,
        1,
        -1,
        1,
        lambda a, b: a * b - reach(a, b),
        lambda a, b: a * b + reach(a, b),
        epsabs=1e-12,
        epsrel=1e-12,
    )[0]
    densities = (eta - 1) * np.log(np.linalg.det(CORRELATIONS)) - math.log(constant)
    variance = float(stats.beta(eta + 0.5, eta + 0.5, -1, 2).var())
    factors = np.linalg.cholesky(CORRELATIONS)
    means, variances = np.eye(3), np.tril(np.full((3, 3), variance), -1)
    for row in (1, 2):
        square = stats.beta(eta + (2 - row) / 2, row / 2)
        means[row, row] = square.expect(np.sqrt)
        variances[row, row] = square.mean() - means[row, row] ** 2
    identity = np.eye(3)
    of_factors = flat(densities + np.log(factors[:, 1, 1]))
    return [
        Case(
            "Lkj",
            [eta],
            CORRELATIONS,
            flat(densities),
            flat(identity),
            flat(variance * (1 - identity)),
        ),
        Case("LkjCholesky", [eta], factors.tolist(), of_factors, flat(means), flat(variances)),
    ]


def rarer_scalars() -> list[Case]:
    line, positive, unit = [-9.0, -1.2, 0.4, 12.5], [0.3, 0.7, 3.1, 25.0], [0.03, 0.4, 0.97]
    counts = [0.0, 1.0, 4.0, 12.0]
    # SciPy's asymmetry and scale of the Laplace whose location is its 0.3 quantile.
    skewed = stats.laplace_asymmetric(math.sqrt(0.3 / 0.7), 0.2, 1.5 / (2 * math.sqrt(0.21)))
    inverse_chi_square = stats.invgamma(6.0, scale=6.0 * 1.3**2)
    return [
        scalar("Logistic", [0.3, 1.2], stats.logistic(0.3, 1.2), line),
        scalar("Gumbel", [0.4, 2.5], stats.gumbel_r(0.4, 2.5), [-3.0, -1.2, 0.4, 25.0]),
        scalar("SkewNormal", [0.2, 1.5, 2.0], stats.skewnorm(2.0, 0.2, 1.5), [-3.0, 0.4, 1.5, 7.0]),
        scalar("SkewNormal", [0.0, 2.0, -12.0], stats.skewnorm(-12.0, 0.0, 2.0), [-5.0, -0.1, 0.4]),
        scalar("ExpModNormal", [0.3, 1.6, 0.5], stats.exponnorm(1 / 0.8, 0.3, 1.6), line),
        scalar("SkewLaplace", [0.2, 1.5, 0.3], skewed, line),
        scalar("ChiSquare", [4.0], stats.chi2(4.0), positive),
        scalar("ChiSquare", [900.0], stats.chi2(900.0), [700.0, 899.0, 1100.0]),
        scalar("InverseChiSquare", [11.0], stats.invgamma(5.5, scale=0.5), [0.05, 0.1, 3.1]),
        scalar("ScaledInverseChiSquare", [12.0, 1.3], inverse_chi_square, positive),
        scalar("Frechet", [6.0, 0.5], stats.invweibull(6.0, scale=0.5), positive),
        scalar("Rayleigh", [2.2], stats.rayleigh(scale=2.2), positive),
        scalar("LogLogistic", [1.4, 6.0], stats.fisk(6.0, scale=1.4), positive),
        scalar("Pareto", [0.25, 7.0], stats.pareto(7.0, scale=0.25), positive),
        scalar("ParetoType2", [-0.2, 3.0, 8.0], stats.lomax(8.0, -0.2, 3.0), positive),
        scalar("BetaProportion", [0.3, 8.0], stats.beta(2.4, 5.6), unit),
        scalar("BetaBinomial", [12, 0.7, 2.5], stats.betabinom(12, 0.7, 2.5), counts),
        scalar("BetaNegativeBinomial", [3, 9.0, 6.0], stats.betanbinom(3, 9.0, 6.0), counts),
        scalar("YuleSimon", [7.0], stats.yulesimon(7.0), counts[1:]),
        scalar("Hypergeometric", [14, 12, 11], stats.hypergeom(23, 12, 14), [3.0, 7.0, 11.0]),
        scalar("DiscreteUniform", [-2, 13], stats.randint(-2, 14), [-2.0, 4.0, 13.0]),
        scalar("NegativeBinomialLog", [math.log(4), 2.5], stats.nbinom(2.5, 2.5 / 6.5), counts),
        scalar("GammaPoisson", [2.5, 0.8], stats.nbinom(2.5, 0.8 / 1.8), counts),
    ]


def limited() -> list[Case]:
    """Truncated in the middle, far in a tail and on counts, and censored at both ends."""
    counts, poisson = np.arange(1, 60), stats.poisson(2.2)
    positive = stats.rv_discrete(values=(counts, poisson.pmf(counts) / poisson.sf(0)))()
    normal, far = stats.norm(0.5, 1.7), stats.truncnorm(9.0, 11.0, 0.0, 1.0)
    tobit = [float(normal.logcdf(-1.0)), float(normal.logpdf(0.4)), float(normal.logsf(2.0))]
    middle = stats.truncnorm(-1.5 / 1.7, 2.5 / 1.7, 0.5, 1.7)
    return [
        scalar("TruncatedNormal", [0.5, 1.7, -1.0, 3.0], middle, [-0.9, 0.4, 2.5]),
        scalar("TruncatedNormal", [0.0, 1.0, 9.0, 11.0], far, [9.02, 9.1, 9.6]),
        scalar("PositivePoisson", [2.2], positive, [1.0, 2.0, 6.0]),
        Case("Tobit", [0.5, 1.7], [-1.0, 0.4, 2.0], tobit, cdf=flat(normal.cdf([-1.0, 0.4, 99.0]))),
    ]


def ordinals() -> list[Case]:
    cuts, cases = [-0.7, 0.9], []
    for name, error in [("OrderedLogistic", stats.logistic), ("OrderedProbit", stats.norm)]:
        case = categorical(name, cuts, np.diff([0.0, *error.cdf(cuts, loc=0.4), 1.0]))
        case.parameters.insert(0, 0.4)
        cases.append(case)
    return cases


def rarer_vectors() -> list[Case]:
    logits, alpha, counts = [0.3, -1.0, 2.0], [0.6, 2.0, 11.0], [[3, 0, 6], [1, 5, 3]]
    plain, compound = (
        stats.multinomial(9, special.softmax(logits)),
        stats.dirichlet_multinomial(alpha, 9),
    )
    mean, points = [1.0, -2.0, 0.5], [[0.0, 0.0, 0.0], [2.5, -1.0, 0.3]]
    covariance, factor = np.array(COVARIANCE), np.linalg.cholesky(COVARIANCE).tolist()
    of_t = flat(stats.multivariate_t(mean, covariance, 12.0).logpdf(points))
    t = (points, of_t, mean, flat(1.2 * np.diag(covariance)))
    of_gp = flat(stats.multivariate_normal(cov=covariance / 2.5).logpdf(points))
    gp = (points, of_gp, [0.0] * 3, flat(np.diag(covariance) / 2.5))
    inverse = np.linalg.inv(covariance)
    precise = flat(stats.multivariate_normal(mean, inverse).logpdf(points))
    moments = [(flat(each.mean()), flat(np.diag(each.cov()))) for each in (plain, compound)]
    return [
        Case("MultinomialLogit", [9, logits], counts, flat(plain.logpmf(counts)), *moments[0]),
        Case(
            "DirichletMultinomial", [9, alpha], counts, flat(compound.logpmf(counts)), *moments[1]
        ),
        Case("MultivariateStudentT", [12.0, mean, COVARIANCE], *t),
        Case("MultivariateStudentTCholesky", [12.0, mean, factor], *t),
        Case("MultiGp", [COVARIANCE, 2.5], *gp),
        Case("MultiGpCholesky", [factor, 2.5], *gp),
        Case(
            "MultivariateNormalPrecision",
            [mean, COVARIANCE],
            points,
            precise,
            mean,
            flat(np.diag(inverse)),
        ),
    ]


def wishart_factor(name: str, df: float, family: Any) -> Case:
    """The Jacobian of L to LLᵀ is by differences, and the moments are of SciPy's draws."""
    frozen, lower = family(df, COVARIANCE), np.tril_indices(3)
    factors = np.linalg.cholesky(CORRELATIONS)

    def log_jacobian(factor: Any) -> float:
        units = np.eye(9).reshape(3, 3, 3, 3)[lower]
        columns = [(unit @ factor.T + factor @ unit.T)[lower] for unit in units]
        return float(np.linalg.slogdet(columns)[1])

    densities = [float(frozen.logpdf(x @ x.T)) + log_jacobian(x) for x in factors]
    draws = np.linalg.cholesky(frozen.rvs(1_000_000, random_state=0))
    parameters = [df, np.linalg.cholesky(COVARIANCE).tolist()]
    return Case(
        name, parameters, factors.tolist(), densities, flat(draws.mean(0)), flat(draws.var(0))
    )


def integral(function: Any, *limits: float) -> float:
    pieces = zip(limits, limits[1:], strict=False)
    return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-13)[0] for a, b in pieces)


def von_mises(location: float, concentration: float) -> Case:
    """SciPy's own distribution function starts opposite the location, and not at -π."""
    frozen, values = stats.vonmises(concentration, location), [-3.0, -0.5, 0.1, 2.9]
    case = Case("VonMises", [location, concentration], values, flat(frozen.logpdf(values)))
    case.cdf = [integral(frozen.pdf, -math.pi, x) for x in values]
    case.ccdf = [integral(frozen.pdf, x, math.pi) for x in values]
    return case


def wiener(parameters: list[float]) -> Case:
    """By the long-time series alone, with Gauss's rules over the drift and the start."""
    separation, delay, start, drift, sd, start_range, delay_range = [*parameters, 0, 0, 0][:7]
    (normals, first), (evens, second) = special.roots_hermitenorm(40), special.roots_legendre(20)
    weights, k = np.outer(first / first.sum(), second / 2), np.arange(1, 400)[:, None, None]

    def passage(time: float, is_upper: bool) -> float:
        v, w = (drift + sd * normals)[:, None], (start + start_range * evens / 2)[None, :]
        v, w = (-v, 1 - w) if is_upper else (v, w)
        terms = k * np.exp(-((k * math.pi / separation) ** 2) * time / 2) * np.sin(k * math.pi * w)
        pull = np.exp(-v * separation * w - v * v * time / 2)
        return float((weights * pull * terms.sum(0)).sum() * math.pi / separation**2)

    def density(y: float) -> float:
        time = abs(y) - delay
        if delay_range == 0:
            return passage(time, y > 0)
        return integral(lambda t: passage(t, y > 0), time - delay_range, time) / delay_range

    def moment(power: int) -> float:
        # The delay is independent of the rest, and uniform.
        shifts = delay + delay_range * (evens + 1) / 2
        total = 0.0
        for sign in (-1, 1):

            def term(t: float, sign: int = sign) -> float:
                return passage(t, sign > 0) * float(second @ (sign * (t + shifts)) ** power) / 2

            total += integrate.quad(term, 1e-3, 30, limit=200)[0]
        return total

    values = [-2.5, -0.45, 0.4, 1.9]
    densities, mean = [math.log(density(y)) for y in values], moment(1)
    name = "Wiener" if len(parameters) == 4 else "VaryingWiener"
    return Case(name, parameters, values, densities, [mean], [moment(2) - mean**2])


def dynamic_linear_model() -> Case:
    """Each time's density given the earlier ones, from the joint normal of them all."""
    design = np.array([[1.0, 0.5], [0.0, -1.0], [0.3, 0.2]])
    step = np.array([[0.9, 0.2, 0.0], [0.0, 0.7, 0.1], [-0.3, 0.0, 0.5]])
    noise, first = np.array([[0.5, 0.1], [0.1, 0.8]]), np.array([1.0, -2.0, 0.5])
    series = np.array([[0.3, 1.1], [-0.4, 0.2], [1.5, -0.6]])

    def effect(time: int, shock: int) -> Any:
        return design.T @ np.linalg.matrix_power(step, max(time - shock, 0)) * (shock <= time)

    effects = np.block([[effect(time, shock) for shock in range(4)] for time in (1, 2, 3)])
    shocks = linalg.block_diag(CORRELATIONS[0], *[COVARIANCE] * 3)
    mean, covariance = (
        effects[:, :3] @ first,
        effects @ shocks @ effects.T + np.kron(np.eye(3), noise),
    )
    joint = [
        stats.multivariate_normal(mean[:n], covariance[:n, :n]).logpdf(series.ravel()[:n])
        for n in (2, 4, 6)
    ]
    arrays = [
        design.tolist(),
        step.tolist(),
        noise.tolist(),
        COVARIANCE,
        flat(first),
        CORRELATIONS[0],
    ]
    moments = flat(mean), flat(np.diag(covariance))
    return Case("GaussianDlm", arrays, series.tolist(), flat(np.diff([0.0, *joint])), *moments)


def main() -> None:
    logits = [0.3, -1.0, 2.0]
    cases = [
        *scalars(),
        categorical("Categorical", WEIGHTS, WEIGHTS),
        categorical("CategoricalLogit", logits, special.softmax(logits)),
        mixture(),
        *vectors(),
        wishart("Wishart", 4.5, stats.wishart),
        wishart("InverseWishart", 16.0, stats.invwishart),
        *lkj(3.0),
        *rarer_scalars(),
        *limited(),
        *ordinals(),
        *rarer_vectors(),
        wishart_factor("WishartCholesky", 4.5, stats.wishart),
        wishart_factor("InverseWishartCholesky", 16.0, stats.invwishart),
        von_mises(2.5, 1.7),
        von_mises(-0.4, 60.0),
        wiener([1.5, 0.2, 0.4, 0.8]),
        wiener([1.2, 0.2, 0.6, -0.5, 0.7, 0.3, 0.1]),
        dynamic_linear_model(),
        # Written outside the library, in tests/src/own_distributions.rs.
        scalar("OwnGumbel", [0.4, 1.5], stats.gumbel_r(0.4, 1.5), [-3.0, -1.2, 0.4, 25.0]),
        scalar("OwnBetaBinomial", [12, 0.7, 2.5], stats.betabinom(12, 0.7, 2.5), [0.0, 4.0, 12.0]),
    ]
    rows = ",\n".join(json.dumps(asdict(case), allow_nan=False) for case in cases)
    OUTPUT.write_text(f"[\n{rows}\n]\n")


if __name__ == "__main__":
    main()
