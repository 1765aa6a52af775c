"""Pure JAX: safe under jit, vmap and grad. Start at `solve`, `path` or `transform`."""
