"""The hierarchical method beside NUTS on the same model: python benchmarks/hierarchical_sampler.py

NumPyro is the peer. Airshed does not depend on it, so install it first: pip install numpyro
NUTS samples the factors and the errors' sizes, and each draw gives a Gaussian for the totals.
"""

import importlib.util
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from airshed_core.arrays import Floats
from airshed_inversion.methods.hierarchical.block import PATTERN, Block
from airshed_inversion.methods.hierarchical.inversion import blocks
from airshed_inversion.methods.hierarchical.run import priors
from airshed_inversion.methods.run import solve
from airshed_inversion.priors.regions import gg_per_year, region_totals
from airshed_inversion.problem import Problem
from airshed_inversion.results.tables import BUDGETS
from tests.simulators.midwest import KINDS, Midwest
from tests.simulators.trials import Trials
from tests.support import SHARED

CHAINS, WARM_UP, DRAWS = 2, 250, 600
MOST_SHIFT_SD, MOST_WIDENING, LEAST_SPEED_UP = 0.2, 0.2, 20


def sample(block: Block) -> tuple[Floats, Floats]:
    """Draws of the factors and of the sizes."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"  # idle threads would count
    import jax
    import numpyro
    from numpyro import diagnostics, distributions, infer

    numpyro.enable_x64()
    model = block.model
    known, spread = model.known + np.diag(block.found.plume_variance), np.log1p(model.prior_sd**2)

    def observed() -> None:
        factors = numpyro.sample("factors", distributions.LogNormal(-spread / 2, spread**0.5))
        sizes = numpyro.sample("sizes", distributions.LogNormal(np.log(model.median), model.log_sd))
        covariance = known + jax.numpy.tensordot(sizes**2, model.shapes, 1)
        normal = distributions.MultivariateNormal(model.columns @ factors, covariance)
        numpyro.sample("excess", normal, obs=model.excess)

    run = infer.MCMC(
        infer.NUTS(observed, init_strategy=infer.init_to_median),
        num_warmup=WARM_UP,
        num_samples=DRAWS,
        num_chains=CHAINS,
        chain_method="sequential",
        progress_bar=False,
    )
    run.run(jax.random.PRNGKey(1))
    summary: Any = diagnostics.summary(run.get_samples(group_by_chain=True)).values()
    effective = min(one["n_eff"].min() for one in summary)
    print(f"Least effective sample {effective:.0f};", end=" ")
    print(f"largest R-hat {max(one['r_hat'].max() for one in summary):.3f}")
    return np.asarray(run.get_samples()["factors"]), np.asarray(run.get_samples()["sizes"])


def sampled_budgets(problem: Problem, block: Block, factors: Floats, sizes: Floats) -> pd.DataFrame:
    """Every category's and total's mean and SD, by the law of total variance."""
    model, pattern = block.model, block.pattern
    shares, names = pattern.shares(*problem.periods.edges), [*problem.priors, "total"]
    of = np.vstack([np.eye(len(problem.priors)), np.ones(len(problem.priors))])
    weights, fields = [], []
    for region, outline in problem.regions.items():
        prior = [region_totals(flux, outline, problem.periods) for flux in problem.priors.values()]
        weights.append(of * np.concatenate(prior) * gg_per_year(problem.gas))
        fields.append(block.fields(weights[-1][:, None], shares[region], pattern.variance[region]))
    own = np.concatenate([field[0][PATTERN] for field in fields])
    shared = np.hstack([field[1][PATTERN] for field in fields])
    known, means, variances = model.known + np.diag(block.found.plume_variance), [], []
    for factor, size in zip(factors, sizes, strict=True):
        of_pattern = size[block.names.index(PATTERN)] ** 2
        covariance = known + np.tensordot(size**2, model.shapes, 1)
        gain = of_pattern * linalg.solve(covariance, shared, assume_a="pos")
        means.append(np.vstack(weights) @ factor + (model.excess - model.columns @ factor) @ gain)
        variances.append(of_pattern * (own - (gain * shared).sum(axis=0)))
    sd = np.sqrt(np.var(means, axis=0) + np.mean(variances, axis=0))
    index = pd.MultiIndex.from_product([list(problem.regions), names])
    return pd.DataFrame({"mean": np.mean(means, axis=0), "sd": sd}, index)


def agrees(trials: Trials, kind: str) -> bool:
    problem = trials.problem(trials.world.draw(KINDS[kind], 1))
    start = time.process_time()
    ours = solve(trials.run, trials.method, problem).tables[BUDGETS]
    ours_s, ours = time.process_time() - start, ours.set_index(["region", "category"])
    (block,) = blocks(problem, *priors(trials.run, problem))
    start = time.process_time()
    factors, sizes = sample(block)
    peer_s = time.process_time() - start
    peer = sampled_budgets(problem, block, factors, sizes)
    peer["shift_sd"] = (ours["posterior_gg_yr"] - peer["mean"]) / peer["sd"]
    peer["widening"] = ours["uncertainty_gg_yr"] / peer["sd"] - 1
    print(f"Faults: {kind}. {ours_s:.2f} CPU s, and NUTS {peer_s:.0f}", peer.round(2), sep="\n")
    return bool(
        (peer["shift_sd"].abs() <= MOST_SHIFT_SD).all()
        and (peer["widening"].abs() <= MOST_WIDENING).all()
        and peer_s >= LEAST_SPEED_UP * ours_s
    )


if __name__ == "__main__":
    if not importlib.util.find_spec("numpyro"):
        sys.exit("This benchmark needs its peer: pip install numpyro")
    with tempfile.TemporaryDirectory() as folder:
        world = Midwest(SHARED / "inversion", hours_utc=(18, 20))
        # The bias of all footprints would only hide a difference between the SDs.
        more = "errors.transport_bias_share = 0"
        trials = Trials(world, Path(folder), "hierarchical", more=more)
        sys.exit(sum(not agrees(trials, kind) for kind in ("all", "none")))
