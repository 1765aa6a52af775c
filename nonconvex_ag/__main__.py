"""``nonconvex-ag``, or ``python -m nonconvex_ag``: its flags, its log and its errors."""

import argparse
import contextlib
import shlex
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

from nonconvex_ag import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See {self.prog} --help.\n")


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    given = _parser().parse_args(arguments)
    from nonconvex_ag.genetics import _commands  # after the flags, so that help is quick

    with contextlib.ExitStack() as stack:
        logs: list[Any] = []

        def say(message: Any, stream: Any = None) -> None:
            for each in (stream or sys.stdout, *logs):
                print(message, file=each, flush=True)

        try:
            if "out" in given:
                logs.append(
                    stack.enter_context(Path(f"{given.out}.log").open("w", encoding="utf-8"))
                )
                print(f"nonconvex-ag {__version__}: {shlex.join(arguments)}", file=logs[0])
            stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
            warnings.showwarning = lambda message, *_: say(f"Warning: {message}")  # type: ignore[assignment]
            getattr(_commands, given.command)(given, say)
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            line = f"Error: {' '.join(str(error).split())}"
            for log in logs:
                print(line, file=log)
            sys.exit(line)
        except KeyboardInterrupt:
            sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "nonconvex-ag", description="Sparse models of genotypes, by MCP, SCAD or the lasso."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    about = {
        "fit": "fit a trait to genotypes, and choose lambda",
        "sumstats": "fit GWAS summary statistics, with the genotypes as the LD reference",
        "score": "score genotypes by a saved model",
        "warm": "compile the usual programs now, so that first fits need not",
    }
    fit, sumstats, score, warm = (
        commands.add_parser(k, help=v, description=v) for k, v in about.items()
    )
    for each in (fit, sumstats, score):
        _add_genotypes(each, "--", required=True)
        each.add_argument("--extract", metavar="FILE", help="the IDs of the variants to use")
        each.add_argument("--maf", type=float, help="the least minor allele frequency")
        each.add_argument(
            "--chr-set", type=_at_least(1), metavar="N", help="the number of autosomes"
        )
        each.add_argument("--out", default="nonconvex-ag", help="the prefix of the files to write")
    for each in (fit, sumstats):
        each.add_argument(
            "--pheno", metavar="FILE", help="the trait; by default, the fileset's own"
        )
        each.add_argument("--pheno-name", metavar="NAME", help="its column")
        each.add_argument("--covar", metavar="FILE", help="covariates, which are not penalized")
        each.add_argument("--covar-name", nargs="+", metavar="NAME", help="their columns")
        each.add_argument("--penalty", default="mcp", help="mcp, scad or lasso")
        each.add_argument("--gamma", type=float, help="the penalty's concavity")
        each.add_argument("--num-lambdas", type=_at_least(1), default=30, metavar="N")
        each.add_argument("--lambda-min-ratio", type=float, metavar="RATIO")
    fit.add_argument(
        "--family", help="by default binomial for cases and controls, or else gaussian"
    )
    fit.add_argument("--folds", type=_at_least(0), default=5, help="0 chooses by EBIC instead")
    fit.add_argument(
        "--max-active", type=_at_least(0), metavar="N", help="the most columns in a model"
    )
    fit.add_argument("--seed", type=_at_least(0), default=0)
    sumstats.add_argument("--sumstats", required=True, metavar="FILE", help="the GWAS's results")
    sumstats.add_argument("--n", type=float, help="the GWAS's sample size, if the file has none")
    sumstats.add_argument("--shrinkage", type=float, help="of the LD toward the identity")
    _add_genotypes(sumstats, "--valid-", required=False)
    score.add_argument("--model", required=True, metavar="FILE", help="what fit or sumstats wrote")
    warm.add_argument("--family", nargs="+", default=["gaussian", "binomial", "poisson", "cox"])
    warm.add_argument("--penalty", nargs="+", default=["mcp", "lasso"])
    warm.add_argument("--rows", nargs="+", type=_at_least(10), default=[250, 500, 1000])
    warm.add_argument("--columns", nargs="+", type=_at_least(1), default=[30, 60, 120])
    return parser


def _add_genotypes(parser: argparse.ArgumentParser, start: str, required: bool) -> None:
    whose = "" if required else "the validation cohort: "
    files = parser.add_mutually_exclusive_group(required=required)
    files.add_argument(f"{start}bfile", nargs="+", metavar="PREFIX", help=f"{whose}.bed filesets")
    files.add_argument(f"{start}pfile", nargs="+", metavar="PREFIX", help=f"{whose}.pgen filesets")
    parser.add_argument(f"{start}keep", metavar="FILE", help=f"{whose}the samples to use")


def _at_least(least: int) -> Any:
    def count(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is less than {least}")
        return int(text)

    return count


if __name__ == "__main__":
    main()
