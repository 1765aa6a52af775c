"""A run of an optax optimizer on full gradients."""

import jax
import jax.numpy as jnp
import optax

import nonconvex_ag as ncag


def train(optimizer, loss, x0, steps):
    def step(_, carry):
        gradient = jax.tree.map(jnp.conj, jax.grad(loss)(carry[0]))
        updates, state = optimizer.update(gradient, carry[1], carry[0])
        return optax.apply_updates(carry[0], updates), state

    return ncag.ag_eval_params(jax.lax.fori_loop(0, steps, step, (x0, optimizer.init(x0)))[1])
