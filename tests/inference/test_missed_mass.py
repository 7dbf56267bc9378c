"""SIR says when it may have missed part of the posterior, and ends by itself when it cannot reach its target."""

import numpy as np
import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.sir import sampler as sir
from graywhale_spatial.inference.sir.learning import Learner, Learnt
from graywhale_spatial.inference.sir.missed_mass import MissedMass
from graywhale_spatial.inference.sir.proposal import Proposal, log_prior
from graywhale_spatial.inference.sir.subspace import Subspace
from graywhale_spatial.inference.sir.tempering import Particles, SequentialMonteCarlo
from graywhale_spatial.inference.sir.transport import TriangularMap
from graywhale_spatial.inference.sir.weights import WeightAccumulator, WeightedDraws
from graywhale_spatial.runtime.checkpoints import checkpointed, keeping_progress
from graywhale_spatial.runtime.randomness import stream

pytestmark = pytest.mark.xdist_group("steady")
SPIKE, WIDTH, SHARE = 2.0, 1e-4, 0.3


def checked(seed, true_share, shares_found, unmapped=0.0):
    """A posterior with a spike that the proposal knows nothing of. Each half of the particles has a share in it."""
    random = np.random.default_rng(seed)

    def log_likelihood(scores):
        broad = (1 - true_share) * np.exp(-((scores / 0.3) ** 2).sum(0) / 2) / 0.3**2
        spike = true_share * np.exp(-(((scores - SPIKE) / WIDTH) ** 2).sum(0) / 2) / WIDTH**2
        return np.log(broad + spike + 1e-300) - log_prior(scores)

    normal = random.standard_normal((2, 2048))
    scores = np.where(random.random(2048) < np.repeat(shares_found, 1024), SPIKE + WIDTH * normal, 0.3 * normal)
    proposal = Proposal.learn(0.3 * normal, np.ones(2048), Subspace(np.zeros(2, bool)), 1, random)
    drawn, accumulator = proposal.sample(4000, random)[0], WeightAccumulator(2, 1, 4000)
    log_weights = log_likelihood(drawn) + log_prior(drawn) - proposal.log_density(drawn)
    accumulator.add(WeightedDraws(drawn, log_weights, log_weights, np.array([4000])))
    assert accumulator.effective > 2000  # The weights alone look sound.
    missed = MissedMass(
        Learnt(proposal, 1.0, [Particles(scores, log_likelihood(scores), 1.0).halves()], 0, unmapped=unmapped)
    )
    return missed.unreached(accumulator), missed.warnings(accumulator, ["a", "b"])


def test_mass_that_the_particles_found_and_no_draw_did_is_measured_and_fails_the_fit():
    for seed in range(50):
        unreached, (notice,) = checked(seed, SHARE, [SHARE, SHARE])
        assert unreached == pytest.approx(SHARE, abs=0.06)
        assert (notice.code, notice.level) == ("missed_mass", "failure") and "disagree" not in notice.text


def test_halves_that_disagree_are_named():
    assert "halves of the learning disagree on" in checked(0, SHARE, [SHARE, 0])[1][0].text


def test_mass_that_the_map_of_a_capacity_misses_is_named():
    (notice,) = checked(0, 0.0, [0, 0], unmapped=0.2)[1]
    assert notice.level == "failure" and "20% of it lies on ridges too narrow" in notice.text


def two_peaks(share):
    """Where `side` is above a half, the peak is 30 times narrower in each of four parameters, and has this share."""
    names = ["a", "b", "c", "d"]
    wide, narrow = (" + ".join(f"(({x} - {at}) / {sd})**2 / 2" for x in names) for at, sd in [(0.3, 3e-3), (0.7, 1e-4)])
    height = np.log(30**4 * share / (1 - share))
    gate = "max(0, min(1, 1e9 * (side - 0.5)))"
    document = steady(**{name: {"uniform": [0, 1]} for name in ("side", *names)})
    return document | {"penalties": {"peaks": f"{gate} * ({narrow} - {height}) + (1 - {gate}) * ({wide})"}}


@pytest.mark.parametrize("share", [0.5, *(pytest.param(each, marks=pytest.mark.slow) for each in (0.1, 0.9, 0.999))])
def test_a_narrow_peak_that_tempering_passes_by_is_found_and_given_its_share(share):
    fit = gw.fit(two_peaks(share), method="sir")
    assert fit.verdict != "not converged"
    assert (fit.draws["side"] > 0.5).mean().item() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 2000))


@pytest.mark.slow
def test_nothing_is_said_where_nothing_is_missed():
    assert not any(checked(seed, 0.0, [0, 0])[1] for seed in range(50))


def test_a_run_from_the_prior_that_cannot_reach_its_target_stops_early_and_says_why(monkeypatch):
    monkeypatch.setattr(sir, "MOST_DRAWS", 500_000)
    vague = steady(K={"log_normal": [1, 2]})
    fit = gw.fit(vague, method="sir", proposal="prior")
    assert fit.verdict == "not converged" and fit.statistics["draws"] < 50_000
    assert any("very small part of the prior" in each and "'adaptive'" in each for each in fit.warnings)
    allowed = gw.fit(vague, method="sir", proposal="prior", effective_samples=2000, draws=60_000)
    assert allowed.statistics["draws"] == 60_000


@pytest.mark.slow
def test_a_run_whose_proposal_is_useless_stops_early_and_says_why(monkeypatch):
    def astray(self, possible):
        learnt, random = learn(self, possible), np.random.default_rng(0)
        elsewhere = random.normal(-3, 0.01, (2, 500))
        return learnt._replace(proposal=Proposal.learn(elsewhere, np.ones(500), Subspace(np.zeros(2, bool)), 1, random))

    learn = Learner.learn
    monkeypatch.setattr(Learner, "learn", astray)
    fit = gw.fit(steady(K={"log_normal": [1, 2]}), method="sir")
    assert fit.verdict == "not converged" and fit.statistics["draws"] < 300_000
    assert any("no proposal was found that follows the posterior" in each for each in fit.warnings)
    assert any("where no final draw went" in each for each in fit.warnings)


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 7))])
def test_precise_data_are_not_explained_away_by_a_large_additional_cv(seed):
    """Tempering prefers the wide peak, where any K fits. The narrow one has nearly all the mass."""
    vague = steady(K={"log_normal": [1, 2]}, extra={"log_uniform": [1e-3, 1e3]}, times={"log_uniform": [1e-4, 1e4]})
    fit = gw.fit(vague, method="sir", seed=seed)
    assert fit.verdict != "not converged"
    assert fit.parameters.loc["K", "q50"] == pytest.approx(1010, rel=0.03)


def test_two_samples_move_alike_on_any_workers_and_their_progress_can_be_kept(tmp_path, capsys):
    def moved():
        sampler = SequentialMonteCarlo(lambda z: -2 * (z**2).sum(0), lambda *_: Subspace(np.zeros(2, bool)), stream(1))
        z = stream(2).standard_normal((2, 1024))
        return sampler.continue_chains(*Particles(z, sampler.log_likelihood(z), 1.0).halves())

    with gw.workers(1):
        alone = moved()
    with keeping_progress(tmp_path), checkpointed("chains", lambda: "0" * 32, "inference"):
        assert np.array_equal(moved(), alone)
        assert list(tmp_path.rglob("*.gz")) and not capsys.readouterr().err
    assert alone.std(1) == pytest.approx(5**-0.5, rel=0.05)


def test_a_few_stray_points_do_not_bend_the_map_of_all_the_others():
    random = np.random.default_rng(1)
    x = random.uniform(-3, 3, 4000)
    y = 0.2 * x + 0.01 * random.normal(size=len(x))
    is_stray = (np.abs(x - 1) < 0.3) & (random.random(len(x)) < 0.15)
    points = np.array([x, y - 0.5 * is_stray])
    straight = TriangularMap.learn(points, np.full(len(x), 1 / len(x)), robustly=True).forward(points)
    assert straight[1, ~is_stray].std() < 0.012  # Least squares leave over twice that.


@pytest.mark.parametrize(("spoilt", "is_sound"), [(2, True), (200, False)])
def test_a_very_few_draws_that_fail_in_the_summary_are_replaced(spoilt, is_sound, monkeypatch):
    from_z = ParameterSpace.from_z

    def with_some_beyond_the_limit(space, z):
        values = from_z(space, z)
        if z.shape[1] == 4000:  # the resample
            values[space.names.index("K"), -spoilt:] = 1e7
        return values

    monkeypatch.setattr(ParameterSpace, "from_z", with_some_beyond_the_limit)
    fit = gw.fit(steady(), method="sir", effective_samples=500)
    assert fit.draws.sizes["draw"] == 4000
    assert (fit.verdict != "not converged") == (float(fit.draws["K"].max()) < 1e6) == is_sound
