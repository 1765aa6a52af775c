"""Cross-validate SCAD and MCP on two of scikit-learn's data sets, and save the plots."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.recfunctions import unstructured_to_structured
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.preprocessing import PolynomialFeatures, scale

import nonconvex_ag as ncag

OUTPUT = Path("demo-output")


def show(title: str, X: np.ndarray, y: np.ndarray, names: list[str], **options: object) -> None:
    X = unstructured_to_structured(X, names=list(names))  # a data frame would do as well
    figure = Figure(figsize=(12, 8), layout="constrained")
    for penalty, (left, right) in zip(("scad", "mcp"), figure.subplots(2, 2), strict=True):
        cv = ncag.cv_path(X, y, penalty=penalty, **options)
        print(f"== {title}, {penalty.upper()}", cv, cv.select("1se").summary(), "", sep="\n")
        cv.path.plot(left).set_title(f"{title}, {penalty.upper()}")
        cv.plot(right)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(file := OUTPUT / f"{title.replace(' ', '-')}.png")
    print(f"Saved {file}\n")


def main() -> None:
    diabetes, terms = load_diabetes(), PolynomialFeatures(include_bias=False)
    X = terms.fit_transform(scale(diabetes.data))
    names = terms.get_feature_names_out(diabetes.feature_names)
    show("diabetes", X, diabetes.target, names, lambda_min_ratio=0.02)

    # These classes are nearly separable, so "auto" takes a large gamma, and the grid ends early.
    cancer = load_breast_cancer()
    options = {"family": "binomial", "gamma": "auto", "lambda_min_ratio": 0.004}
    diagnosis = cancer.target_names[cancer.target]
    show("breast cancer", cancer.data, diagnosis, cancer.feature_names, **options)


if __name__ == "__main__":
    main()
