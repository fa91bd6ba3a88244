"""The built-in `age-structured` for any number of groups. Scripts read S_0 from it, so it uses no sets."""

import numpy as np

from transcribe.statement.problem import Problem


def age_structured(groups: int = 4) -> Problem:
    """SEIR by age, with a budget of doses. The contacts, the ages and the risks are synthetic."""
    ages = (np.arange(groups) + 0.5) * 80 / groups
    shares = (110 - ages) / np.sum(110 - ages)
    activity = 1.3 - ages / 100
    mixing = np.outer(activity, activity) * (0.3 + np.exp(-np.abs(ages[:, None] - ages) / 15))
    mixing /= np.abs(np.linalg.eigvals(mixing * shares)).max()  # so that `reproduction` is R₀
    fatality = 1e-5 * np.exp(ages / 9)

    description = f"Vaccination of {groups} age groups under a budget of doses (synthetic values)"
    b = Problem.builder("age-structured", description, end=180)
    r_0 = b.parameter("reproduction", 1.8)
    kappa, gamma = b.parameter("kappa", 0.25), b.parameter("gamma", 0.2)
    seed, doses, effort = b.parameter("seed", 1e-4), b.parameter("doses", 0.3), b.parameter("effort", 0.02)
    sizes = [float(f"{share:.6g}") for share in shares]
    s = [b.state(f"S_{k}", size * (1 - seed), min=0) for k, size in enumerate(sizes)]
    e = [b.state(f"E_{k}", 0, min=0, infected=True) for k in range(groups)]
    i = [b.state(f"I_{k}", size * seed, min=0, infected=True) for k, size in enumerate(sizes)]
    r = [b.state(f"R_{k}", 0, min=0) for k in range(groups)]
    v = [b.control(f"v_{k}", min=0, max=0.03) for k in range(groups)]
    for k in range(groups):
        contacts = sum(round(mixing[k, j], 4) * i[j] for j in range(groups))
        force = b.define(f"force_{k}", r_0 * gamma * contacts)
        b.rate(s[k], -(force + v[k]) * s[k])
        b.rate(e[k], force * s[k] - kappa * e[k])
        b.rate(i[k], kappa * e[k] - gamma * i[k])
        b.rate(r[k], gamma * i[k] + v[k] * s[k])
    doomed = sum(float(f"{fatality[k]:.3g}") * i[k] for k in range(groups))
    deaths = b.define("deaths", b.integral(gamma * doomed))
    strain = b.define("strain", b.integral(sum(sizes[k] * v[k] ** 2 for k in range(groups))))
    b.constraint("budget", b.integral(sum(v[k] * s[k] for k in range(groups))) <= doses)
    b.minimize(deaths + effort * strain)
    return b.build()
