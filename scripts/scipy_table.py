"""Write tests/fixtures/scipy.json: SciPy's log densities and moments for every distribution."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, special, stats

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


def flat(array: Any) -> list[float]:
    return [float(x) for x in np.ravel(array)]


def scalar(name: str, parameters: list[Any], frozen: Any, values: list[float]) -> Case:
    density = frozen.logpmf if hasattr(frozen.dist, "pmf") else frozen.logpdf
    case = Case(name, parameters, values, flat(density(values)), cdf=flat(frozen.cdf(values)))
    if np.isfinite(frozen.stats("k")):
        case.means, case.variances = flat(frozen.mean()), flat(frozen.var())
    return case


def half_student_t(df: float, scale: float, values: list[float]) -> Case:
    whole = stats.t(df, 0, scale)
    mean = 2 * whole.expect(lambda x: x, lb=0)
    densities, cdf = flat(whole.logpdf(values) + math.log(2)), flat(2 * whole.cdf(values) - 1)
    variance = float(whole.var() - mean**2)
    return Case("HalfStudentT", [df, scale], values, densities, [mean], [variance], cdf)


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
        # Written outside the library, in tests/src/own_distributions.rs.
        scalar("Gumbel", [0.4, 1.5], stats.gumbel_r(0.4, 1.5), [-3.0, -1.2, 0.4, 25.0]),
        scalar("BetaBinomial", [12.0, 0.7, 2.5], stats.betabinom(12, 0.7, 2.5), [0.0, 4.0, 12.0]),
    ]
    rows = ",\n".join(json.dumps(asdict(case), allow_nan=False) for case in cases)
    OUTPUT.write_text(f"[\n{rows}\n]\n")


if __name__ == "__main__":
    main()
