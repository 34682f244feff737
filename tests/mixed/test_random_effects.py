"""Message passing against the same model written as one dense regression."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from bayesgm.mixed.random_effects import RandomEffects
from bayesgm.mixed.readouts import ReadoutSampler
from bayesgm.mixed.scale_problem import ScaleProblem
from bayesgm.mixed.scales import ScaleSearch
from bayesgm.mixed.terms import Term
from bayesgm.mixed.tree import Tree
from bayesgm.support.linalg import outer

TREE = Tree.from_labels("family", {"chip": "aaaabbc", "device": "aabcaba", "take": "abaaaaa"})
ROWS = 5


@pytest.fixture(params=range(3))
def problem(request):
    rng = np.random.default_rng(request.param)
    terms = [
        Term(
            name=level,
            level=level,
            root=rng.standard_normal((ROWS, 2)),
            typical_scale=rng.uniform(0.2, 1),
            weights=rng.uniform(0, 2, TREE.count(level)) if level == "device" else None,
        )
        for level in TREE.levels
    ]
    # With these, two levels have more columns than the vector has entries, as real families do.
    wide = rng.standard_normal((ROWS, 6)) * (np.arange(ROWS) > 0)[:, None]
    terms += [
        Term(name=f"wide {level}", level=level, root=wide, typical_scale=0.3) for level in TREE.levels[-2:]
    ]
    return terms, outer(rng.standard_normal((7, ROWS, 3))), rng.standard_normal((7, ROWS, 1))


def prior_covariance(terms):
    total = 0
    for term in terms:
        members = np.eye(TREE.count(term.level))[TREE.ancestors(TREE.depths[term.level])]
        weighted = members * (1 if term.weights is None else term.weights)
        total = total + outer(np.kron(weighted, term.typical_scale * term.root))
    return total


def dense(terms, information, score):
    prior = prior_covariance(terms)
    widened = np.eye(len(prior)) + prior @ block_diag(*information)
    covariance = np.linalg.solve(widened, prior)
    mean = covariance @ score.ravel()
    return mean, covariance, (score.ravel() @ mean - np.linalg.slogdet(widened)[1]) / 2


def test_the_means_the_draws_and_the_evidence(problem):
    terms, information, score = problem
    model, (mean, covariance, evidence) = RandomEffects(TREE, terms, {}, information), dense(*problem)
    assert model.effects(score)[1][-1].ravel() == pytest.approx(mean)
    assert model.evidence(score) == pytest.approx(evidence)
    draws = model.effects(np.repeat(score, 50_000, axis=-1), np.random.default_rng(0))[1][-1]
    assert np.cov(draws.reshape(len(mean), -1)) == pytest.approx(covariance, abs=0.03 * covariance.max())


def test_the_drawn_effects_add_up_to_the_vectors_and_keep_their_prior_without_data(problem):
    terms, information, _ = problem
    model = RandomEffects(TREE, terms, {}, 0 * information)
    standard, vectors = model.effects(np.zeros((7, ROWS, 20_000)), np.random.default_rng(0))
    assert np.cov(standard[-1][0]) == pytest.approx(np.eye(len(standard[-1][0])), abs=0.04)
    own = [term for term in terms if term.level == TREE.levels[-1]]
    added = sum(term.typical_scale * term.root @ standard[-1][0, model.columns[term.name]] for term in own)
    assert np.allclose(vectors[-1][0], vectors[-2][0] + added)


def test_the_statistics_are_the_slopes_of_the_evidence(problem):
    terms, information, score = problem
    statistics = RandomEffects(TREE, terms, {}, information).term_statistics(score)
    for term in terms:
        scales = [{term.name: term.typical_scale * np.exp(step)} for step in (-1e-5, 1e-5)]
        low, high = (RandomEffects(TREE, terms, each, information).evidence(score) for each in scales)
        assert np.subtract(*statistics[term.name]) == pytest.approx((high - low) / 2e-5, abs=1e-5)


def test_a_cavity_is_the_posterior_without_that_leaf(problem):
    terms, information, score = problem
    means, covariances = RandomEffects(TREE, terms, {}, information).cavities(score)
    for leaf in (0, 3, 6):
        others, rows = (np.arange(7) != leaf)[:, None, None], slice(leaf * ROWS, (leaf + 1) * ROWS)
        mean, covariance, _ = dense(terms, information * others, score * others)
        assert means[leaf] == pytest.approx(mean[rows]) and covariances[leaf] == pytest.approx(
            covariance[rows, rows]
        )


def test_very_precise_data_and_large_effects_stay_solvable(problem):
    terms, information, score = problem
    model = RandomEffects(TREE, terms, {"take": 1e3, "device": 1e2}, 1e7 * information)
    assert np.isfinite(model.evidence(score))


def test_readouts_have_the_distribution_of_the_whole_draws(problem):
    terms, information, score = problem
    model, rng, count = RandomEffects(TREE, terms, {}, information), np.random.default_rng(0), 40_000
    matrices = [rng.standard_normal((1, 2, len(nodes.directions))) for nodes in model.messages]
    sampler = ReadoutSampler(model, matrices, np.concatenate([score, 2 * score], axis=-1))
    ours = sampler.draw(np.ones((7, 1, count)) * [[3.0], [-1.0]], rng)[0]
    whole = map(np.matmul, matrices, model.effects(np.repeat(score, count, axis=-1), rng)[0])
    ours, whole = (np.concatenate(list(each)).reshape(-1, count) for each in (ours, whole))
    sd = whole.std(axis=1, keepdims=True)
    assert np.mean(ours / sd, axis=1) == pytest.approx(np.mean(whole / sd, axis=1), abs=0.03)
    assert np.cov(ours / sd) == pytest.approx(np.cov(whole / sd), abs=0.04)


def test_reused_messages_and_blocks_of_nodes_change_nothing(problem, monkeypatch):
    terms, information, score = problem
    search = ScaleProblem(tree=TREE, terms=terms, information=information, score=score)
    scales = {term.name: 0.7 for term in terms}
    afresh = ScaleSearch.dof_if_doubled(search, scales, list(scales))
    monkeypatch.setattr("bayesgm.support.arrays._BLOCK_VALUES", 1)
    assert search.dof_if_doubled(scales, list(scales)) == pytest.approx(afresh)


def test_a_crossed_term_is_a_dense_regression_on_its_covariate(problem):
    terms, information, score = problem
    rng, owners = np.random.default_rng(0), TREE.owners("device")
    covariate, root = rng.standard_normal((TREE.count("device"), 3)), rng.standard_normal((ROWS, 2))
    crossed = Term(name="crossed", level="device", root=root, covariate=covariate, typical_scale=0.6)
    nested = ScaleProblem(
        tree=TREE, terms=[*terms, crossed], information=information, score=score
    ).uncrossed()
    prior = prior_covariance(terms) + outer(0.6 * np.kron(covariate[owners], root))
    widened = np.eye(len(prior)) + prior @ block_diag(*information)
    evidence = (
        score.ravel() @ np.linalg.solve(widened, prior @ score.ravel()) - np.linalg.slogdet(widened)[1]
    ) / 2
    assert nested.statistics({})[0] == pytest.approx(evidence)
