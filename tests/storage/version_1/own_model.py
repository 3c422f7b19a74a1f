import jax.numpy as jnp


def ricker(state, r=1.5):
    return state * jnp.exp(r * (1 - state))
