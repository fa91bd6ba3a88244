"""The ICU model on each region of mainland France, and a multi-start that shares no code with the product.

python tests/regions.py FILE prints the lowest minima, where FILE is Santé publique France's hospital file.
"""

import sys

import numpy as np

# Departments, population, and the lowest minimum that `lowest` finds on the file of 3 November 2020.
REGIONS = {
    "Occitanie": ("09,11,12,30,31,32,34,46,48,65,66,81,82", 5.893e6, 135.082278),
    "Provence-Alpes-Côte d'Azur": ("04,05,06,13,83,84", 5.06e6, 408.124749),
    "Île-de-France": ("75,77,78,91,92,93,94,95", 12.28e6, 4349.984470),
    "Bretagne": ("22,29,35,56", 3.34e6, 87.800456),
    "Auvergne-Rhône-Alpes": ("01,03,07,15,26,38,42,43,63,69,73,74", 8.03e6, 345.397270),
    "Bourgogne-Franche-Comté": ("21,25,39,58,70,71,89,90", 2.78e6, 243.606471),
    "Centre-Val de Loire": ("18,28,36,37,41,45", 2.56e6, 112.228550),
    "Grand Est": ("08,10,51,52,54,55,57,67,68,88", 5.51e6, 957.044039),
    "Hauts-de-France": ("02,59,60,62,80", 5.96e6, 571.552861),
    "Normandie": ("14,27,50,61,76", 3.30e6, 209.792856),
    "Nouvelle-Aquitaine": ("16,17,19,23,24,33,40,47,64,79,86,87", 6.0e6, 230.344178),
    "Pays de la Loire": ("44,49,53,72,85", 3.80e6, 128.200468),
}
GUESS = np.array([0.19, 0.3, 24.5, 65, 0.0694, 0.04, 0.2007, 1])
LOWER, UPPER = np.array([[0, 0, 5, 45, 0.01, 0, 0.05, 0.01], [1, 1, 44, 200, 1, 1, 0.5, 100]])
DAYS = 238  # from 1 March to 25 October 2020


def options(name, file):
    departments, population, _ = REGIONS[name]
    where = {"sexe": ["0"], "dep": departments.split(",")}
    columns = {"icu": "rea", "deaths": "dc"}
    return {
        "data": file,
        "time": "jour",
        "column": columns,
        "where": where,
        "sum": True,
        "set": {"N": population},
    }


def _model(population, steps):
    """Daily ICU occupancy and deaths with their derivatives, by RK4."""
    import casadi as ca

    alpha, f, eta_s, eta_a, eta_m = 0.3649, 0.1, 0.2165, 0.2718, 0.2843
    p, x, t = ca.SX.sym("p", 8), ca.SX.sym("x", 7), ca.SX.sym("t")
    theta_c, theta_d, t_c, t_d, lambda_h, lambda_d, chi, h_0 = ca.vertsplit(p)
    m_0 = h_0 * (chi + lambda_h) / eta_m
    e_0 = (chi + eta_m) / (f * alpha) * m_0
    severe, mild = f * alpha / (chi + eta_s) * e_0, (1 - f) * alpha / (chi + eta_a) * e_0
    first = ca.vertcat(population, e_0, severe, mild, m_0, h_0, 0)
    S, E, I_s, I_a, M, H, _ = ca.vertsplit(x)
    level = 1 + (theta_c - 1) * (1 + ca.tanh(t - t_c)) / 2 + (theta_d - theta_c) * (1 + ca.tanh(t - t_d)) / 2
    new = (chi + alpha) * e_0 / (population * (severe + mild)) * level * S * (I_s + I_a)
    infectious = f * alpha * E - eta_s * I_s, (1 - f) * alpha * E - eta_a * I_a
    rates = ca.vertcat(
        -new, new - alpha * E, *infectious, f * alpha * E - eta_m * M, eta_m * M - lambda_h * H, lambda_d * H
    )
    s = ca.SX.sym("s", 7, 8)
    y = ca.veccat(x, s)
    slope = ca.Function(
        "slope", [y, p, t], [ca.cse(ca.veccat(rates, ca.jacobian(rates, x) @ s + ca.jacobian(rates, p)))]
    )
    h = 1 / steps
    a = slope(y, p, t)
    b = slope(y + h / 2 * a, p, t + h / 2)
    c = slope(y + h / 2 * b, p, t + h / 2)
    step = ca.Function("step", [y, p, t], [y + h / 6 * (a + 2 * b + 2 * c + slope(y + h * c, p, t + h))])
    start, q = ca.Function("start", [p], [ca.veccat(first, ca.jacobian(first, p))]), ca.MX.sym("q", 8)
    path = step.mapaccum(DAYS * steps)(start(q), q, h * np.arange(DAYS * steps)[None])[:, steps - 1 :: steps]
    return ca.Function("run", [q], [ca.horzcat(path[5::7, :], path[6::7, :])])


def lowest(name, file, starts=60):
    import pandas as pd
    from scipy.optimize import least_squares

    departments, population, _ = REGIONS[name]
    table = pd.read_csv(file, sep=None, engine="python", dtype={"dep": str})
    table = (
        table[(table.sexe == 0) & table.dep.isin(departments.split(","))].groupby("jour")[["rea", "dc"]].sum()
    )
    days = (pd.to_datetime(table.index) - pd.Timestamp("2020-03-01")).days.to_numpy()
    seen, days = table[days <= DAYS].to_numpy().T.ravel(), days[days <= DAYS]
    places, weights = np.append(days, days + DAYS) - 1, np.maximum(seen, 1) ** -0.5

    def fitted(model, start, tolerance):
        last = {}

        def residuals(p):
            last["run"] = np.nan_to_num(model(p).full()[:, places], nan=1e9, posinf=1e9, neginf=-1e9).clip(
                -1e12, 1e12
            )
            return (last["run"][0] - seen) * weights

        def slopes(_):
            return (last["run"][1:] * weights).T

        return least_squares(
            residuals, start, slopes, (LOWER, UPPER), x_scale=GUESS, ftol=tolerance, max_nfev=150
        )

    random, rough = np.random.default_rng(1), _model(population, 1)
    draws = [
        np.clip(GUESS * np.exp(random.normal(0, 0.7, 8)), LOWER + 1e-3, UPPER - 1e-3)
        for _ in range(starts // 2)
    ]
    draws += list(random.uniform(LOWER, UPPER, (starts // 2, 8)))
    best = min((fitted(rough, start, 1e-6) for start in draws), key=lambda found: found.cost)
    return fitted(_model(population, 8), best.x, 1e-12).cost


if __name__ == "__main__":
    for region in REGIONS:
        print(region, f"{lowest(region, sys.argv[1]):.6f}", flush=True)
