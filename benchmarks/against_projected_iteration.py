"""Nash with saturation on casadi, beside the plain projected iteration at the same exploitability."""

from measuring import header, ours, row

import transcribe

seconds, _, nash = ours("mfg-saturation", 3)
header("method", "iterations", "exploitability", "build and solve (s)", "ratio")
row("one NLP, casadi", nash.solver.iterations, nash.exploitability, seconds, 1.0)

# The iteration gets a good step for free. Its time is a lower bound until it is as little exploitable.
for intervals, tol in ((720, 1e-6), (2880, 1e-8)):
    options = {"method": "projected-gradient", "step": 1e-3, "intervals": intervals, "tol": tol}
    plain = transcribe.solve("mfg-saturation", backend="adjoint", check=False, **options)
    spent = plain.seconds.build + plain.seconds.solve
    row(
        f"projected, {intervals} intervals",
        plain.solver.iterations,
        plain.exploitability,
        spent,
        spent / seconds,
    )
    if plain.exploitability <= nash.exploitability:
        break
