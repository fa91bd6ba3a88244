"""Print the synthetic series of the built-in `calibration`: its own model, with seeded Poisson noise."""

import datetime

import numpy as np

import transcribe

TRUE = {
    "theta_c": 0.17,
    "theta_d": 0.6,
    "T_c": 24,
    "T_d": 85,
    "lambda_h": 0.05,
    "lambda_d": 0.04,
    "chi": 0.15,
    "H_0": 4,
}

tables = transcribe.load("calibration").with_parameters(TRUE).to_dict()
del tables["fit"]
tables["time"]["end"] = 238
run = transcribe.simulate(transcribe.Problem(**tables))

days = np.arange(17, 239)
random = np.random.default_rng(2020)
icu = random.poisson(np.interp(days, run["t"], run["H"]))
deaths = np.cumsum(random.poisson(np.diff(np.interp(days, run["t"], run["D"]), prepend=0)))

print("# Synthetic data, made by docs/examples/synthetic_series.py at")
print("#", " ".join(f"{name}={value}" for name, value in TRUE.items()))
print("date,icu,deaths")
for day, beds, total in zip(days.tolist(), icu, deaths, strict=True):
    print(f"{tables['time']['origin'] + datetime.timedelta(day)},{beds},{total}")
