"""What each command does, with the flags that it was ``given`` and a function to ``say`` things."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import choice, listed
from nonconvex_ag.data.plink import PlinkMatrix, open_plink, read_ids, read_lines, read_plink_table
from nonconvex_ag.families import FAMILIES
from nonconvex_ag.genetics import _warm, fit_summary_path, read_summary_statistics
from nonconvex_ag.regression import CVResult, Model, cv_path, fit_path, load
from nonconvex_ag.regression.results import write_whole
from nonconvex_ag.regression.screening import PENALTIES

Say = Callable[[Any], None]
_PEDIGREE = "PAT", "MAT", "SID"


def fit(given: Any, say: Say) -> None:
    X = _opened(given, "", _covariates(given))
    y, is_binary = _trait(given, X)
    family = given.family or ("binomial" if is_binary else "gaussian")
    say(X)
    options: Any = _path_options(given) | {"family": family, "max_active": given.max_active}
    if given.folds:
        result: Any = cv_path(X, y, folds=given.folds, seed=given.seed, missing="drop", **options)
    else:
        result = fit_path(X, y, missing="drop", **options)
    say(result)
    _write(result.select("min" if given.folds else "ebic"), result, X, given, say)


def sumstats(given: Any, say: Say) -> None:
    reference, cohort = _opened(given, ""), None
    if given.valid_bfile or given.valid_pfile:
        cohort = _opened(given, "valid_", _covariates(given))
        y = _trait(given, cohort)[0]
    elif given.pheno or given.covar or given.valid_keep:
        raise ValueError("--pheno and --covar are of the cohort in --valid-bfile or --valid-pfile.")
    statistics = read_summary_statistics(given.sumstats, n=given.n)
    if statistics["n"].isna().all():
        raise ValueError(f"{given.sumstats} gives no sample size. Pass it with --n.")
    path = fit_summary_path(
        statistics, reference, shrinkage=given.shrinkage, **_path_options(given)
    )
    say(f"{path.match}\n{path}")
    if cohort is None:
        say("There is no validation cohort, so AIC chooses lambda.")
        model = path.select("aic")
    else:
        model = path.select("validation", cohort, y)
        say(
            f"Correlation in the validation cohort: {path.correlations(cohort, y)[model.index]:.4f}"
        )
    _write(model, path, cohort or reference, given, say)


def score(given: Any, say: Say) -> None:
    model, X = load(given.model), _opened(given, "")
    model = model.select() if isinstance(model, CVResult) else model
    if not isinstance(model, Model):
        raise ValueError(
            f"{given.model} holds a whole path. Pass the .model file, or a saved Model."
        )
    say(model.match(X))
    _write_scores(model, X, given, say)


def warm(given: Any, say: Say) -> None:
    families = [choice("--family", name, FAMILIES) for name in given.family]
    penalties = [choice("--penalty", name, PENALTIES) for name in given.penalty]
    say(_warm.warm(families, penalties, given.rows, given.columns))


def _opened(given: Any, start: str, covariates: Any = None) -> PlinkMatrix:
    beds, pgens, keep = (getattr(given, start + name) for name in ("bfile", "pfile", "keep"))
    paths = (
        [f"{stem}.bed" for stem in beds]
        if beds
        else [f"{stem}.pgen" for stem in pgens if stem != "vzs"]
    )
    options = {
        "samples": keep and read_ids(keep),
        "covariates": covariates,
        "autosomes": given.chr_set,
    }
    if start:
        return open_plink(paths, **options)
    variants = given.extract and [
        name for column in read_lines(Path(given.extract), ()).columns for name in column
    ]
    return open_plink(paths, variants=variants, min_maf=given.maf, **options)


def _covariates(given: Any) -> Any:
    if given.covar is None:
        if given.covar_name:
            raise ValueError("--covar-name needs --covar.")
        return None
    names = [name for each in given.covar_name or () for name in each.split(",") if name]
    return _chosen(read_plink_table(given.covar), names, given.covar)


def _trait(given: Any, X: PlinkMatrix) -> tuple[Any, bool]:
    """The trait, and whether it is binary. As in PLINK, 2 is a case, 1 a control and 0 a gap."""
    fileset = X.genotypes.filesets[0]
    file = given.pheno or fileset.path.with_suffix(fileset.suffixes[2])
    table = read_plink_table(file)
    table = _chosen(table, [given.pheno_name] if given.pheno_name else [], file)
    table = (
        table if table.shape[1] == 1 and given.pheno else table.drop(columns="SEX", errors="ignore")
    )
    if table.shape[1] > 1:
        raise ValueError(
            f"Choose one of {listed(np.array(table.columns))} in {file}, with --pheno-name."
        )
    if not table.notna().any(axis=None):
        raise ValueError(f"{file} holds no trait. Give one with --pheno.")
    y = table.iloc[:, 0]
    if {1, 2} <= set(y.dropna()) <= {0, 1, 2} and vars(given).get("family") in (None, "binomial"):
        y = y.mask(y == 0) - 1
    return y, y.nunique() == 2


def _chosen(table: Any, names: list[str], file: Any) -> Any:
    for name in (name for name in names if name not in table):
        raise ValueError(
            f"{file} has no column {name!r}. It has {listed(np.array(table.columns))}."
        )
    return table[names] if names else table.drop(columns=list(_PEDIGREE), errors="ignore")


def _path_options(given: Any) -> dict[str, Any]:
    names = "penalty", "gamma", "num_lambdas", "lambda_min_ratio"
    return {name: getattr(given, name) for name in names} | {"progress": True}


def _write(model: Model, path: Any, X: PlinkMatrix, given: Any, say: Say) -> None:
    say(model)
    model.save(f"{given.out}.model")
    path.save(f"{given.out}.path")
    model.save_scores(f"{given.out}.weights")
    say(f"Wrote {given.out}.model, {given.out}.path and {given.out}.weights.")
    _write_scores(model, X, given, say)


def _write_scores(model: Model, X: PlinkMatrix, given: Any, say: Say) -> None:
    """With the column names of ``plink2 --score cols=scoresums``."""
    scores = model.score(X).reshape(X.shape[0], -1)
    lines = [["#FID", "IID", *(f"SCORE{k + 1}_SUM" for k in range(scores.shape[1]))]]
    lines += [
        [*ids, *map(repr, row)] for ids, row in zip(X.samples(), scores.tolist(), strict=True)
    ]
    text = "".join("\t".join(line) + "\n" for line in lines)
    write_whole(f"{given.out}.sscore", lambda stream: stream.write(text.encode()))
    say(f"Wrote the scores of {len(scores):,} samples to {given.out}.sscore.")
