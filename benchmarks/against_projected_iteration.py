"""Nash with saturation on casadi, beside the plain projected iteration at the same exploitability."""

from measuring import header, ours, row

import transcribe

seconds, _, nash = ours("mfg-saturation", 3)
header("method", "iterations", "exploitability", "build and solve (s)", "ratio")
row("one NLP, casadi", nash.solver.iterations, nash.exploitability, seconds, 1.0)

# The iteration is not charged for the search for its step or for its number of iterations.
for step in (2e-4, 1e-3):
    for iterations in (100, 200, 400, 800, 1600, 3200, 6400, 12_800):
        options = {
            "method": "projected-gradient",
            "step": step,
            "max_iterations": iterations,
            "intervals": 1440,
        }
        plain = transcribe.solve("mfg-saturation", backend="adjoint", tol=1e-9, check=False, **options)
        if plain.exploitability <= nash.exploitability or plain.status != "not_converged":
            break
    spent = plain.seconds.build + plain.seconds.solve
    row(f"projected, step {step:g}", plain.solver.iterations, plain.exploitability, spent, spent / seconds)
