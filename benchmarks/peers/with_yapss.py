"""The benchmark problems in yapss, with scales, a guess and exact second derivatives."""

from yapss import Problem


def _solved(ocp, end, intervals):
    ocp.spectral_method = "lgr"
    ocp.mesh.phase[0].collocation_points = intervals * (3,)
    ocp.mesh.phase[0].fraction = intervals * (1 / intervals,)
    ocp.derivatives.method, ocp.derivatives.order = "auto", "second"
    ocp.ipopt_options.print_level, ocp.ipopt_options.sb, ocp.ipopt_options.linear_solver = 0, "yes", "mumps"
    bounds = ocp.bounds.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower = bounds.final_time.upper = end
    ocp.guess.phase[0].time = (0.0, end)
    ocp.scale.phase[0].time = end

    def objective(arg):
        arg.objective = arg.phase[0].integral[0]

    ocp.functions.objective = objective
    return ocp.solve().objective


def vaccination(intervals):
    def continuous(arg):
        phase = arg.phase[0]
        (S, I, R), (u,) = phase.state, phase.control
        incidence = 0.01 * S * I / (1 + 0.01 * S + 0.01 * I)
        phase.dynamics[:] = (
            490 - (0.5 + u) * S - incidence,
            incidence - 0.513 * I,
            0.003 * I - 0.5 * R + u * S,
        )
        phase.integrand[:] = (100 * S + 100 * I + 1e5 * u**2 / 2,)

    ocp = Problem(name="vaccination", nx=[3], nu=[1], nq=[1])
    ocp.functions.continuous = continuous
    bounds, guess, scale = ocp.bounds.phase[0], ocp.guess.phase[0], ocp.scale.phase[0]
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = 1000, 110, 61
    bounds.state.lower[:] = 0, 0, 0
    bounds.control.lower[:], bounds.control.upper[:] = (0,), (0.9,)
    guess.state, guess.control, guess.integral = ((1000, 500), (110, 50), (61, 450)), ((0.45, 0.45),), (2e6,)
    scale.state = scale.dynamics = 1000.0, 100.0, 500.0
    scale.integral, ocp.scale.objective = (2e6,), 2e6
    ocp.ipopt_options.tol = 1e-10  # with the cost scaled to 1, the default leaves an error of 1e-6
    return _solved(ocp, 30.0, intervals)


def van_der_pol(intervals):
    def continuous(arg):
        phase = arg.phase[0]
        (x1, x2), (u,) = phase.state, phase.control
        phase.dynamics[:] = (1 - x2**2) * x1 - x2 + u, x1
        phase.integrand[:] = (x1**2 + x2**2 + u**2,)

    ocp = Problem(name="van-der-pol", nx=[2], nu=[1], nq=[1])
    ocp.functions.continuous = continuous
    bounds, guess = ocp.bounds.phase[0], ocp.guess.phase[0]
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = 0, 1
    bounds.control.lower[:], bounds.control.upper[:] = (-0.3,), (1,)
    guess.state, guess.control = ((0, 0), (1, 0)), ((0.35, 0.35),)
    return _solved(ocp, 5.0, intervals)
