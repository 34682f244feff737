import numpy as np
import pytest

from bayesgm.mixed.crossed import solve_crossed
from bayesgm.mixed.terms import Term
from bayesgm.mixed.tree import Tree


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_dense_algebra(seed):
    rng, size = np.random.default_rng(seed), 3
    parents = np.array([0, 0, 1, 2, 2, 2, 3])
    tree = Tree(
        depths={"all": 0, "group": 1, "member": 2}, parents=(np.zeros(1, int), np.zeros(4, int), parents)
    )

    def term(name, level, columns, **more):
        return Term(name=name, level=level, root=rng.normal(size=(size, columns)), typical_scale=1, **more)

    terms = [
        term("mean", "group", 3, covariate=np.ones((4, 1))),
        term("trend", "group", 2, covariate=rng.normal(size=(4, 2))),
        term("groups", "group", 2),
        term("members", "member", 3, weights=rng.uniform(0.5, 2, len(parents))),
    ]
    scales = {each.name: rng.uniform(0.3, 2) for each in terms}
    rows = [
        terms[0].covariate[parents],
        terms[1].covariate[parents],
        np.eye(4)[parents],
        np.diag(terms[3].weights),
    ]
    columns = [np.kron(row, scales[each.name] * each.root) for row, each in zip(rows, terms, strict=True)]
    jacobians, score = rng.normal(size=(len(parents), 2, size)), rng.normal(size=(len(parents), size))
    information = jacobians.mT @ jacobians

    design = np.hstack(columns)
    blocks = design.reshape(len(parents), size, -1)
    covariance = np.linalg.inv(np.eye(design.shape[1]) + (blocks.mT @ information @ blocks).sum(axis=0))
    effects = covariance @ design.T @ score.ravel()

    found = solve_crossed(tree, terms, scales, information, score)
    assert found.means[-1] == pytest.approx(blocks @ effects)
    assert found.covariances[-1] == pytest.approx(blocks @ covariance @ blocks.mT)
    places = np.split(np.arange(len(effects)), np.cumsum([each.shape[1] for each in columns])[:-1])
    for each, own in zip(terms, places, strict=True):
        wanted = effects[own] @ effects[own], np.sum(1 - covariance.diagonal()[own])
        assert found.statistics[each.name] == pytest.approx(wanted)
