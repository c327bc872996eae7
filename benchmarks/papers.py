"""The papers' simulation tables, within the tolerances of the errata."""

import numpy as np

from benchmarks.common import target
from benchmarks.populations import Nearest, Spatial, procedure_for
from planner.designs.lottery import simulated
from planner.designs.two_stage.design import TwoStage
from planner.designs.two_stage.first_stage import IndependentArms
from planner.effects.method import Method
from planner.errors import IdentificationError
from planner.estimation.views.choice import view_of
from planner.population.network import Network


def near(what, values, published, tolerance):
    target(
        f"{what} [{published}]",
        np.mean(values),
        least=published * (1 - tolerance),
        most=published * (1 + tolerance),
    )


def key_units(rng):
    """Chattopadhyay, Imai and Zubizarreta, tables A1 and A2, with K = 10 and m = 50."""
    published = {
        ("mean", 1): (0.21, 0.13),
        ("mean", 2): (0.31, 0.25),
        ("direct", 1): (0.49, 0.26),
        ("direct", 2): (0.56, 0.35),
    }
    design = TwoStage.declare(np.repeat(np.arange(10), 32), np.ones(320, bool), (0.5,))
    errors, lengths = {}, {}
    for _ in range(25):
        key = np.repeat(np.arange(10), 50) * 32 + rng.integers(32, size=500)
        network = Network.from_pairs(np.arange(500), key, (500, 320), bipartite=True)
        first, second = rng.normal(size=(2, 320))[:, key]
        draws, untreated = (
            design.draw(simulated(rng, 1000)),
            4.25 + first - 0.5 * second + 3 * (key % 2),
        )
        for kind, model in published:
            effect = -2 + 2 * (first + second) * (model == 2)
            truth = (effect + untreated * (kind == "mean")).mean()
            for name in ("horvitz_thompson", "hajek"):
                own = 1 if kind == "mean" else None
                method = Method(name, variance="pairwise", small_sample=False)
                procedure = procedure_for(
                    design,
                    network,
                    method,
                    kind=kind,
                    own=own,
                    key=key,
                    scope="own_cluster",
                    average="clusters",
                )
                fit = procedure.infer(
                    procedure.estimator.weigh(draws),
                    (untreated + effect * draws.treated[:, key])[:, None],
                )
                errors.setdefault((kind, model, name), []).append(
                    np.sqrt(np.mean((fit.estimate - truth) ** 2))
                )
                lengths.setdefault((kind, model, name), []).append(2 * fit.half_width.mean())
    for (kind, model), figures in published.items():
        for name, figure in zip(("horvitz_thompson", "hajek"), figures, strict=True):
            near(
                f"key units, RMSE of the {kind}, model {model}, {name}",
                errors[kind, model, name],
                figure,
                0.2,
            )
    for name, figure in (("horvitz_thompson", 2.04), ("hajek", 1.15)):
        near(
            f"key units, interval length, direct, model 1, {name}",
            lengths["direct", 1, name],
            figure,
            0.2,
        )


def cross_cluster(rng):
    """He and Tchetgen Tchetgen, table 1, with 500 units."""
    published = {
        "difference": (0.612, 3.551),
        "cluster": (0.512, 1.115),
        "marginal": (0.456, 0.848),
        "conditional": (0.621, 1.697),
    }
    for rho in (0, 1):
        errors, refused = {name: [] for name in published}, 0
        for _ in range(12):
            people = Spatial.generate(500, rho, rng)
            first = IndependentArms.alike(np.zeros(63, int), np.array([0.3, 0.7]))
            design = TwoStage.declare(
                people.k_medoids(63), np.ones(500, bool), (0.0, 0.5), first, complete=False
            )
            draws = design.draw(simulated(rng, 500))
            outcomes = people.outcomes(draws.treated, rng)
            for name in published:
                method = Method("difference") if name == "difference" else Method("hajek", name)
                try:
                    procedure = procedure_for(design, people.network, method, kind="overall")
                    estimates = procedure.estimator.weigh(draws).estimates(outcomes[:, None])
                except IdentificationError:
                    # The product refuses these weights with a pure control; compare them bare.
                    refused += 1
                    ratios = [
                        view_of(procedure.estimand, mean, name).ratio(draws)
                        for mean in procedure.estimand.means
                    ]
                    estimates = np.subtract(
                        *((r * outcomes).sum(axis=1) / r.sum(axis=1) for r in ratios)
                    )
                errors[name].append(np.sqrt(np.mean((estimates - people.overall_effect) ** 2)))
        for name, figures in published.items():
            near(f"cross-cluster, RMSE at rho = {rho}, {name}", errors[name], figures[rho], 0.2)
        target(
            f"cross-cluster, refusals of conditional weights at rho = {rho}",
            refused,
            least=12,
            most=12,
        )


def nearest_neighbors(rng):
    """Alzubaidi, table 3.2."""
    published = {"total": (1.167, 1.176), "direct": (0.608, 0.668), "indirect": (0.940, 0.939)}
    design, variances = TwoStage.declare(np.zeros(256, int), np.ones(256, bool), (0.5,)), {}
    method = Method("horvitz_thompson", variance="pairwise", small_sample=False)
    for _ in range(30):
        people, draws = Nearest.generate(rng), design.draw(simulated(rng, 1000))
        for contrast in published:
            each = procedure_for(
                design,
                people.network,
                method,
                kind="exposure",
                mapping="nearest",
                contrast=contrast,
            )
            fit = each.infer(
                each.estimator.weigh(draws), people.outcomes(draws.treated, (0, 0, 0))[:, None]
            )
            variances.setdefault(contrast, []).append((fit.estimate.var(), fit.variance.mean()))
    for contrast, figures in published.items():
        for what, values, figure in zip(
            ("variance", "mean estimated variance"),
            np.transpose(variances[contrast]),
            figures,
            strict=True,
        ):
            near(f"nearest neighbors, {what} of the {contrast} effect", values, figure, 0.3)


def main():
    from benchmarks.focal import published_powers

    for table in (key_units, cross_cluster, nearest_neighbors, published_powers):
        table(np.random.default_rng(0))
