"""The benchmark problems in rockit: Radau collocation, scaled, and expanded to scalar form."""

from rockit import DirectCollocation, Ocp


def _solved(ocp, intervals):
    ocp.method(DirectCollocation(N=intervals, degree=3, scheme="radau"))
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    return float(ocp.solve().value(ocp.objective))


def vaccination(intervals):
    ocp = Ocp(T=30)
    S, I, R, u = ocp.state(scale=1000), ocp.state(scale=100), ocp.state(scale=500), ocp.control()
    incidence = 0.01 * S * I / (1 + 0.01 * S + 0.01 * I)
    rates = 490 - (0.5 + u) * S - incidence, incidence - 0.513 * I, 0.003 * I - 0.5 * R + u * S
    for state, initial, rate in zip((S, I, R), (1000, 110, 61), rates, strict=True):
        ocp.set_der(state, rate)
        ocp.subject_to(ocp.at_t0(state) == initial)
        ocp.subject_to(state >= 0)
        ocp.set_initial(state, initial)
    ocp.subject_to((u <= 0.9) >= 0)
    ocp.set_initial(u, 0.45)
    ocp.add_objective(ocp.integral(100 * S + 100 * I + 1e5 * u**2 / 2))
    return _solved(ocp, intervals)


def van_der_pol(intervals):
    ocp = Ocp(T=5)
    x1, x2, u = ocp.state(), ocp.state(), ocp.control()
    ocp.set_der(x1, (1 - x2**2) * x1 - x2 + u)
    ocp.set_der(x2, x1)
    ocp.subject_to(ocp.at_t0(x1) == 0)
    ocp.subject_to(ocp.at_t0(x2) == 1)
    ocp.subject_to((u <= 1) >= -0.3)
    ocp.add_objective(ocp.integral(x1**2 + x2**2 + u**2))
    return _solved(ocp, intervals)
