"""Prints the seconds of adelie's lasso on the files that genetics.py wrote, at its best."""

import os
import sys
import time

import adelie as ad
import numpy as np


def main(stem: str, family: str) -> None:
    given = np.load(f"{stem}.npz")
    y, lambdas = given["y"], given["lambdas"]
    packed = np.fromfile(f"{stem}.bed", np.uint8, offset=3).reshape(-1, -(-len(y) // 4))
    counts = np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
    file = ad.io.snp_unphased(f"{stem}.snpdat")
    file.write(np.asfortranarray(counts[packed].reshape(len(packed), -1)[:, : len(y)].T))
    seconds = []
    for threads in {1, os.cpu_count()}:
        start = time.perf_counter()
        X = ad.matrix.snp_unphased(ad.io.snp_unphased(f"{stem}.snpdat"), n_threads=threads)
        X = ad.matrix.standardize(X, n_threads=threads)
        options = {"early_exit": False, "progress_bar": False, "n_threads": threads}
        state = ad.grpnet(X, getattr(ad.glm, family)(y), lmda_path=lambdas, **options)
        seconds.append(time.perf_counter() - start)
        assert len(state.lmdas) == len(lambdas)
    print(min(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
