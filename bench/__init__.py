"""Benchmarks and the paper's studies. Run a module from the checkout: python -m bench.speed."""
