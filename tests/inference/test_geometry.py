import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxdrw.inference.geometry import Geometry, SkewTransform, _better_root


@given(st.integers(0, 10**6))
def test_points_and_gradients_go_both_ways_as_autodiff_takes_them(seed):
    rng = np.random.default_rng(seed)
    transform = SkewTransform(
        rng.normal(size=3), 10 ** rng.uniform(-2, 1, 3), rng.uniform(-0.75, 0.75, 3)
    )
    geometry, z = (
        Geometry(np.eye(3) + 0.2 * rng.normal(size=(3, 3)), transform),
        3 * rng.normal(size=3),
    )

    def to_x(z):
        return transform(geometry.root @ z)

    def log_volume(z):
        return jnp.linalg.slogdet(jax.jacfwd(to_x)(z) @ np.linalg.inv(geometry.root))[1]

    gradient = np.asarray(jax.grad(lambda z: jnp.sum(jnp.sin(to_x(z))) - log_volume(z))(z))
    x, in_x = geometry.to_x(z, gradient)
    assert_allclose([x, in_x], [to_x(z), np.cos(to_x(z))], atol=1e-8)
    assert_allclose(geometry.to_z(x, in_x), [z, gradient], atol=1e-8)
    assert_allclose(geometry.log_jacobian(z), log_volume(z), atol=1e-10)


def test_a_long_tail_is_bent_in_and_a_gaussian_is_left_alone():
    rng, start = np.random.default_rng(0), Geometry(np.eye(3), SkewTransform.none(np.zeros(3)))
    log_gamma, normal = np.log(rng.gamma(2, size=(2, 4, 200))), rng.normal(size=(4, 200))
    x = np.stack([log_gamma[0], -log_gamma[1], 5 * normal], axis=-1)
    gradient = np.stack([np.exp(log_gamma[0]) - 2, 2 - np.exp(log_gamma[1]), normal / 5], axis=-1)
    bent, straight = start.improved(x, gradient), start._replace(root=_better_root(x, gradient))
    assert np.sign(bent.transform.skew).tolist() == [-1, 1, 0]
    # For a standard normal, the gradient is z.
    misfits = [
        np.subtract(*one.to_z(x, gradient)).var(axis=(0, 1)).sum() for one in (bent, straight)
    ]
    assert misfits[0] < misfits[1] / 3


def test_chains_that_never_moved_are_not_bent():
    found = Geometry(np.eye(2), SkewTransform.none(np.zeros(2))).improved(*np.ones((2, 4, 25, 2)))
    assert not found.transform.skew.any() and np.isfinite(found.root).all()
