"""The `vuq` command. Its imports wait until they are needed, so that `--help` is quick."""

import argparse
import io
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

from verified_uq.errors import InputError, printable
from verified_uq.version import __version__

ANSWERED, NOT_MET, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_OVERRIDES = ("rtol", "atol", "seconds", "memory", "method", "seed", "workers", "calls")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vuq", description="Uncertainty quantification whose answers are proofs."
    )
    parser.add_argument("--version", action="version", version=f"verified_uq {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser(
        "run",
        allow_abbrev=False,
        help="answer a study's questions",
        description="Answer a study's questions. Flags override the study.",
        epilog="Exit 0: answered, and every limit is met. "
        "Exit 1: a verdict is unsafe or undecided, or a question failed. Exit 2: bad input.",
    )
    run.set_defaults(command=_run)
    add = run.add_argument
    add("study", metavar="STUDY", help="a study file in TOML")
    add("--json", action="store_true", help="print the results as JSON")
    add("--question", metavar="NAME", action="append", help="answer only this one; repeatable")
    add("--rtol", metavar="X", help="relative tolerance (default 1e-3)")
    add("--atol", metavar="X", help="absolute tolerance (default 0)")
    add("--seconds", metavar="S", help="time for each question (default 30)")
    add("--memory", metavar="GB", help="memory for each question's boxes (default 2)")
    add("--method", metavar="NAME", help="closed_form, subdivision, ... (default: auto)")
    add("--seed", metavar="N", type=int, help="for methods that draw at random (default 0)")
    add("--calls", metavar="N", help="calls of black boxes, or samples, for each question")
    add("--workers", metavar="N", type=int, help="processes for calls and for separate questions")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster's workers instead")
    add("--allow-external", action="store_true", help="let the study run programs and call servers")
    add("--journal", metavar="FILE", type=Path, help="of calls (default: STUDY.journal.sqlite)")
    add("--no-journal", action="store_true", help="neither keep nor reuse calls")
    add("--report", metavar="FILE.html", type=Path, help="write a self-contained HTML report")
    add("--certificates", metavar="DIR", type=Path, help="write QUESTION.cert.json files there")
    advise = commands.add_parser(
        "advise",
        allow_abbrev=False,
        help="forecast what more measurements would bring",
        description="Tabulate how a question's bounds would tighten with more cells or moments.",
    )
    advise.set_defaults(command=_advise)
    add = advise.add_argument
    add("study", metavar="STUDY", help="a study file in TOML")
    add("--question", metavar="NAME", help="needed if the study has several")
    add("--cells", metavar="N", type=int, nargs="+", help="numbers of cells (default 1 2 4 8)")
    add("--orders", metavar="N", type=int, nargs="+", help="highest moments (default 0 1 2)")
    add("--rtol", metavar="X", help="relative tolerance of each row (default 0.01)")
    add("--seconds", metavar="S", help="time for each row (default 5)")
    add("--json", action="store_true", help="print the table as JSON")
    add("--plot", metavar="FILE", type=Path, help="draw it as well, as .png, .svg or .pdf")
    verify = commands.add_parser(
        "verify",
        allow_abbrev=False,
        help="check certificates, without the solvers",
        description="Prove each certificate's claim again, and say in words what is proved.",
        epilog="Exit 0: all hold. Exit 1: one is rejected. Exit 2: bad input.",
    )
    verify.set_defaults(command=_verify)
    add = verify.add_argument
    add("certificates", metavar="CERTIFICATE", nargs="+", help="a file from run --certificates")
    add("--study", metavar="FILE", help="also check that each is this study's question")
    add("--seconds", metavar="S", type=float, default=600, help="time for each (default 600)")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    from verified_uq.certificate import file_name, to_bytes
    from verified_uq.files import require_writable, write_atomically
    from verified_uq.report.destination import require_report_path
    from verified_uq.report.progress import terminal_progress
    from verified_uq.report.text import print_results, to_json
    from verified_uq.simulators.pools import dask_executor
    from verified_uq.study import load

    overrides = {name: getattr(arguments, name) for name in _OVERRIDES}
    overrides["journal"] = False if arguments.no_journal else arguments.journal
    with ExitStack() as stack:
        progress = stack.enter_context(terminal_progress())
        if arguments.allow_external:
            stack.enter_context(_output_set_aside())
        study = load(arguments.study, allow_external=arguments.allow_external)
        if arguments.certificates:
            require_writable(arguments.certificates / file_name(study.questions[0]))
        if arguments.report:
            require_report_path(arguments.report, Path(arguments.study))
        if arguments.scheduler:
            overrides["executor"] = stack.enter_context(dask_executor(arguments.scheduler))
        results = study.run(arguments.question, progress=progress, **overrides)
    if arguments.json:
        print(to_json(study.title, results))
    else:
        print_results(
            study.title, {name: str(entry) for name, entry in study.entries.items()}, results
        )
    for name, result in results.items() if arguments.certificates else ():
        if result.certificate:
            write_atomically(arguments.certificates / file_name(name), to_bytes(result.certificate))
        else:
            print(f"vuq: {printable(name)} has no certificate to write.", file=sys.stderr)
    if arguments.report:
        from verified_uq.report.page import page_for

        asked = {name: entry.question.problem for name, entry in study.entries.items()}
        page = page_for(results, study.title, arguments.certificates, Path(arguments.study), asked)
        write_atomically(arguments.report, page)
    met = all(r.status != "error" and r.verdict in (None, "safe") for r in results.values())
    return ANSWERED if met else NOT_MET


@contextmanager
def _output_set_aside() -> Iterator[None]:
    """What a simulator prints goes to standard error, and so cannot spoil the results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _advise(arguments: argparse.Namespace) -> int:
    from verified_uq.files import require_writable, write_atomically
    from verified_uq.study import load

    study, plot = load(arguments.study), arguments.plot
    if arguments.question is None and len(study.questions) > 1:
        raise InputError(printable(f"--question: give one of {', '.join(study.questions)}."))
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(
            f"--plot: {printable(plot.name)} is no picture. End it in .png, .svg or .pdf."
        )
    if plot:
        require_writable(plot)
    given = {
        key: value
        for key in ("cells", "orders", "rtol", "seconds")
        if (value := getattr(arguments, key)) is not None
    }
    outlook = study.what_to_measure(arguments.question or study.questions[0], **given)
    print(json.dumps(outlook.to_dict(), indent=2, allow_nan=False) if arguments.json else outlook)
    if plot:
        from verified_uq.report.law_plots import plot_outlook

        plot_outlook(outlook).savefig(image := io.BytesIO(), format=plot.suffix[1:].lower())
        write_atomically(plot, image.getvalue())
    return ANSWERED


def _verify(arguments: argparse.Namespace) -> int:
    from verified_uq.checker import CertificateError, verify

    if not arguments.seconds > 0:
        raise InputError(f"--seconds: {arguments.seconds:g} is no time. Give a number above zero.")
    for path in filter(None, [*arguments.certificates, arguments.study]):
        if not os.path.exists(path) or os.path.isdir(path):
            raise InputError(f"{printable(path)}: there is no such file. Check the path.")
    code = ANSWERED
    for path in arguments.certificates:
        try:
            statement = verify(path, study=arguments.study, seconds=arguments.seconds)
            print(f"{printable(path)}: verified.\n{statement}\n", flush=True)
        except CertificateError as error:
            print(f"{printable(path)}: REJECTED: {error}\n", flush=True)
            code = NOT_MET
    return code


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code: int = arguments.command(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"vuq: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("vuq: interrupted before there was anything to report.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_MET
    return code
