import numpy as np

from nonconvex_ag.core.newton._quadratic import metric_root


def test_columns_that_separate_a_row_each_leave_the_steps_long():
    X = np.eye(2000, 100)
    Z = np.column_stack([np.ones(2000), (X - X.mean(0)) / X.std(0)])
    Z = np.column_stack([Z, np.random.default_rng(0).normal(size=(2000, 50))])
    hessian = Z.T @ (Z * np.where(X.any(1), 1e-9, 0.25)[:, None]) / 2000

    def largest_curvature(root):
        return np.linalg.eigvalsh(hessian / np.outer(root, root))[-1]

    assert largest_curvature(np.sqrt(hessian.diagonal())) > 100
    assert largest_curvature(metric_root(np.float32(hessian), np.full(151, 0.5, "float32"))) < 3
