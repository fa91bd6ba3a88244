import math

import numpy as np
import pytest
from scipy.special import lambertw

from transcribe.errors import InputError
from transcribe.studies.branching import Branching


@pytest.mark.parametrize(("beta", "nu"), [(0.5, 0.2), (0.1, 0.4), (0.3, 0.3), (0.001, 1), (4e3, 1e2)])
def test_constant_profile_is_the_birth_and_death_process(beta, nu):
    process = Branching(lambda age: beta, nu)
    assert process.r0 == pytest.approx(beta / nu, rel=1e-10)
    assert process.malthusian_rate == pytest.approx(beta - nu, abs=1e-10 * nu)
    assert process.extinction_probability == pytest.approx(min(1, nu / beta), rel=1e-9)


@pytest.mark.parametrize("r0", [0.64, 2.5])
def test_gamma_profile_without_recovery_has_poisson_offspring(r0):
    process = Branching(lambda age: r0 * age * np.exp(-age), max_age=60)
    assert process.r0 == pytest.approx(r0, rel=1e-7)
    assert process.malthusian_rate == pytest.approx(math.sqrt(r0) - 1, rel=1e-6)
    assert process.extinction_probability == pytest.approx(-lambertw(-r0 * math.exp(-r0)).real / r0, rel=1e-6)


def test_latent_period():
    assert Branching(lambda age: 0.9 * (age > 2), 0.25).r0 == pytest.approx(3.6 * math.exp(-0.5), rel=1e-4)


def test_a_case_that_infects_nobody():
    process = Branching(lambda age: 0, 1)
    assert (process.r0, process.malthusian_rate, process.extinction_probability) == (0, -math.inf, 1)
    assert process.simulate(0).extinct


def test_simulated_outbreaks_die_out_as_often_as_the_closed_form_says():
    process = Branching(lambda age: 0.5, 0.2)
    share = np.mean([process.simulate(seed, max_cases=40).extinct for seed in range(1500)])
    assert share == pytest.approx(0.4, abs=3 * math.sqrt(0.24 / 1500))


def test_a_simulated_outbreak_grows_at_the_malthusian_rate():
    outbreak = Branching(lambda age: 9 * age * np.exp(-age), max_age=40).simulate(1, max_cases=20_000)
    assert len(outbreak.times) == 20_000
    assert math.log(10) / (outbreak.times[-1] - outbreak.times[1999]) == pytest.approx(2, rel=0.05)
    infected, parents = outbreak.times[1:], outbreak.parents[1:]
    assert np.all(np.diff(outbreak.times) >= 0)
    assert np.all((outbreak.times[parents] < infected) & (infected < outbreak.ends[parents]))


def test_a_seed_fixes_the_outbreak_whatever_stops_it():
    process = Branching(lambda age: 3, max_age=4)
    whole, early = process.simulate(7, max_cases=500), process.simulate(7, until=1)
    assert early.times.tolist() == whole.times[whole.times <= 1].tolist()
    assert not early.extinct


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda: Branching(lambda age: 1), "max_age"),
        (lambda: Branching(lambda age: 1, 1, math.nan), "max_age"),
        (lambda: Branching(lambda age: 1, -1), "recovery"),
        (lambda: Branching(lambda age: 1 - age, 1), "profile"),
        (lambda: Branching(np.exp, 1), "profile"),
        (lambda: Branching(lambda age: 1, 1).simulate(0, max_cases=10**9), "max_cases"),
    ],
)
def test_bad_input_names_its_field(build, field):
    with pytest.raises(InputError, match=f"^{field}:"):
        build()
