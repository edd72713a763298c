"""The NUTS driver: several chains in parallel, with a short warm-up that they share.

The chains start around the optimum, with its curvature as their metric. They pool their draws and
gradients to improve their `Geometry`, which takes far fewer steps than adapting each chain alone.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.inference.geometry import Geometry, SkewTransform
from jaxdrw.inference.transitions import (
    CHUNK,
    UNEVALUATED,
    Chain,
    Moves,
    Trace,
    Tuning,
    advance,
    complete,
    start_averaging,
)
from jaxdrw.models.data import Data
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import Values
from jaxdrw.notices import progress_bar
from jaxdrw.results.convergence import LEAST_ESS

_Tree = TypeVar("_Tree")

# Draws for each chain, unless the user sets `draws`: the first batch, the smallest further batch
# between tests of convergence, and the number at which a badly mixing run is given up.
FIRST_DRAWS, MORE_DRAWS, MOST_DRAWS = 250, 50, 2500
RETRIES = 2  # each halves the step, so a target of 0.9 becomes about 0.975 and then 0.994
_LONG_TREE = 128  # steps: a run that is already this slow is not made slower
FIRST_STEP = 0.3  # in SDs: a cautious step size, which the warm-up adapts
WIDEST_START = 2.0  # in x: a flat direction at the optimum must not start a chain far away


@dataclass(frozen=True)
class Settings:
    """The sampler's options, as `fit` documents them."""

    chains: int = 4
    warmup: int = 200
    draws: int | None = None
    target_accept: float = 0.9
    ess: int = LEAST_ESS

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 1), ("draws", 8), ("ess", 20)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}.")

    def check_used(self, method: str) -> None:
        """Refuse settings that differ from the defaults, if the method does not sample."""
        defaults = vars(Settings())
        changed = [name for name, value in vars(self).items() if value != defaults[name]]
        if changed and method != "nuts":
            raise InputError(
                f"{changed[0]} (--{changed[0].replace('_', '-')}) is an option of NUTS, and the "
                f"method is {method}. Leave it out, or use the method nuts."
            )


class Start(NamedTuple):
    """Each chain's initial x and `given` values, and a root of a guess at x's covariance."""

    x: list[NDArray[np.float64]]
    given: list[Values]
    root: NDArray[np.float64]


class Posterior(NamedTuple):
    """Arrays of shape (chain, draw, ...)."""

    draws: Values
    stats: dict[str, np.ndarray]


class Target(NamedTuple):
    """A posterior, as the sampler sees it."""

    advance: Callable[[np.ndarray, Chain, Tuning], tuple[Chain, Trace]]  # compiled `transitions`
    complete: Callable[[np.ndarray, Values, np.random.Generator], Values]  # x to parameters

    @classmethod
    def of(cls, model: Model, data: Data, moves: Moves | None = None) -> Target:
        """A model's posterior, with optional Metropolis moves of the `given` values."""

        def run(seed: np.ndarray, chain: Chain, tuning: Tuning) -> tuple[Chain, Trace]:
            in_z = None if moves is None else moves.in_coordinates(tuning.geometry)
            return advance(model, seed, chain, tuning, data, in_z)

        def parameters(x: np.ndarray, given: Values, generator: np.random.Generator) -> Values:
            normal = generator.normal(size=(CHUNK, len(data.prior_mean)))
            return complete(model, x, given, normal, data)

        return cls(run, parameters)


def sample(
    target: Target,
    start: Start,
    settings: Settings,
    *,
    seed: int,
    pool: Executor,
    enough: Callable[[Values], bool],
    progress: bool | None,
) -> Posterior:
    """Warm up and draw. Unless `settings.draws` is set, continue until `enough` returns True.

    After a divergence the draws so far are discarded, and the chains go on with shorter steps.
    """
    wanted = settings.draws or FIRST_DRAWS
    total = settings.chains * CHUNK * (_chunks(settings.warmup) + _chunks(wanted))
    with progress_bar(progress, total=total, desc="sampling", unit=" draws") as bar:
        sampler = _Sampler(target, start, settings, seed, pool, bar.update)
        sampler.warm_up(_chunks(settings.warmup))
        pieces: list[Posterior] = []
        goal, retries = wanted, RETRIES
        while True:
            drawn = sum(piece.stats["lp"].shape[1] for piece in pieces)
            pieces.append(sampler.draw(min(_chunks(goal - drawn), _chunks(MORE_DRAWS))))
            if retries and needs_shorter_steps(pieces[-1].stats):
                sampler.tuning = sampler.tuning._replace(step_size=sampler.tuning.step_size / 2)
                bar.total += settings.chains * (drawn + pieces[-1].stats["lp"].shape[1])
                pieces, retries = [], retries - 1
            elif drawn + pieces[-1].stats["lp"].shape[1] >= goal:
                posterior = jax.tree.map(itemgetter(np.s_[:, :goal]), _join(pieces, axis=1))
                if settings.draws or goal >= MOST_DRAWS or enough(posterior.draws):
                    return posterior
                more = CHUNK * _chunks(max(MORE_DRAWS, goal // 8))
                goal += more
                bar.total += settings.chains * more


def needs_shorter_steps(stats: dict[str, np.ndarray]) -> bool:
    """Whether any transition diverged, and halving the steps would not make the trees too long."""
    return bool(stats["diverging"].any() and stats["n_steps"].mean() < _LONG_TREE)


def compile_ahead(
    model: Model, data: Data, size: int, given: Values, moves: Moves | None, pool: Executor
) -> Future[object]:
    """Have the pool compile the sampler for an x of this size, while this thread optimises.

    Tracing holds the GIL and compiling does not, so each program is traced here, in turn.
    """
    tuning = _tuning(Geometry(np.eye(size), SkewTransform.none(np.zeros(size))), 1.0, False, 0.5)
    chain = _fresh_chain(np.zeros(size), given)
    chunk = jax.tree.map(lambda part: np.zeros((CHUNK, *np.shape(part))), (chain.z, given))
    normal = np.zeros((CHUNK, len(data.prior_mean)))
    seed = np.zeros(2, np.uint32)
    first = pool.submit(advance.lower(model, seed, chain, tuning, data, moves).compile)
    second = complete.lower(model, *chunk, normal, data)
    return pool.submit(lambda: (second.compile(), first.result()))


class _Sampler:
    def __init__(
        self,
        target: Target,
        start: Start,
        settings: Settings,
        seed: int,
        pool: Executor,
        report: Callable[[int], object],
    ) -> None:
        self.target, self.pool, self.report = target, pool, report
        self.generators = np.random.default_rng(seed).spawn(settings.chains)
        directions, scales, _ = np.linalg.svd(start.root)
        root = directions * np.minimum(scales, WIDEST_START)
        geometry = Geometry(root, SkewTransform.none(np.asarray(start.x[0])))
        self.tuning = _tuning(geometry, FIRST_STEP, True, settings.target_accept)
        self.chains = [
            _fresh_chain(np.linalg.solve(root, x) + generator.normal(size=len(x)), given)
            for x, given, generator in zip(start.x, start.given, self.generators, strict=True)
        ]

    def warm_up(self, chunks: int) -> None:
        """Warm up in four windows: three refit the geometry, and the last only tunes the step."""
        ends = np.round(chunks * np.array([0, 0.25, 0.5, 0.75, 1])).astype(int)
        recent: list[tuple[np.ndarray, np.ndarray]] = []
        for index, length in enumerate(np.diff(ends)):
            if length == 0:
                continue
            trace, _ = self._run(length, keep=False)
            step = np.exp(np.mean([chain.averaging[1] for chain in self.chains]))
            old = new = self.tuning.geometry
            if more := ends[index + 1] < chunks:
                skip = 0 if recent else CHUNK // 2  # leave out the burn-in from the starts
                recent = [*recent[-1:], old.to_x(trace.z[:, skip:], trace.gradient[:, skip:])]
                x, gradient = _join(recent, axis=1)
                new = old.improved(x, gradient) if np.isfinite(gradient).all() else old
            self.chains = [chain.in_geometry(old, new, step) for chain in self.chains]
            self.tuning = _tuning(new, step, more, self.tuning.target_accept)

    def draw(self, chunks: int) -> Posterior:
        trace, values = self._run(chunks, keep=True)
        lp = trace.stats["lp"] - self.tuning.geometry.log_jacobian(trace.z)  # as a density in x
        return Posterior(values, trace.stats | {"lp": lp})

    def _run(self, chunks: int, *, keep: bool) -> tuple[Trace, Values]:
        root, transform = self.tuning.geometry
        stopped = threading.Event()

        def run_chain(index: int) -> tuple[Trace, Values] | None:
            generator, pieces = self.generators[index], []
            for _ in range(chunks):
                if stopped.is_set():
                    return None
                seed = generator.integers(2**32, size=2, dtype=np.uint32)
                result = self.target.advance(seed, self.chains[index], self.tuning)
                self.chains[index], trace = jax.device_get(result)
                values = {}
                if keep:
                    x = transform(trace.z @ root.T)
                    values = self.target.complete(x, trace.given, generator)
                pieces.append((trace, jax.device_get(values)))
                self.report(CHUNK)
            return _join(pieces, axis=0)

        try:
            results = list(self.pool.map(run_chain, range(len(self.chains))))
        finally:
            stopped.set()  # after Ctrl-C or an error, the other chains stop after this chunk
        return jax.tree.map(lambda *parts: np.stack(parts), *results)


def _fresh_chain(z: NDArray[np.float64], given: Values) -> Chain:
    return Chain(z, UNEVALUATED, np.zeros_like(z), given, start_averaging(FIRST_STEP))


def _tuning(geometry: Geometry, step: float, adapt: bool, target: float) -> Tuning:
    return Tuning(geometry, np.float64(step), np.bool_(adapt), np.float64(target))


def _chunks(draws: int) -> int:
    return -(-draws // CHUNK)


def _join(trees: list[_Tree], axis: int) -> _Tree:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=axis), *trees)
