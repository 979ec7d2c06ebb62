"""The `wmdrift` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from wmdrift import __version__
from wmdrift.core.errors import WARNING, InputError, collect_warnings, print_faults
from wmdrift.io.formats import FRAMES
from wmdrift.io.standards import STANDARDS
from wmdrift.jobs.step import importing
from wmdrift.methods.record import Method
from wmdrift.methods.registry import METHODS
from wmdrift.study.reference import shown
from wmdrift.study.schema import conform


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest:
        hint = " Snakemake's flags follow STUDY." * (options.command == "run")
        parser.error(f"unrecognized arguments: {' '.join(rest)}.{hint}")
    try:
        if options.command == "run":
            with importing():
                from wmdrift.jobs.launch import run_study

            return run_study(options.study, options.rest)
        if options.command == "check":
            _check(options.study)
        elif options.command == "atlas":
            _atlas(options.name, options.folder, options.url)
        elif options.command in ("register", "template"):
            _align(options)
        else:
            _init(options.folder, options.example)
    except InputError as error:
        print_faults(error.faults)
        return 1
    except OSError as error:
        print_faults([f"{error}. Check that the folder can be written to and has room."])
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wmdrift", description="Group studies of white-matter FA and fibre orientation."
    )
    parser.add_argument("--version", action="version", version=f"wmdrift {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a study file and a sheet for a folder of scans")
    init.add_argument("folder", metavar="DIR", type=Path, help="where the scans are")
    init.add_argument("--example", action="store_true", help="write the phantom study instead")
    check = commands.add_parser("check", help="list all faults in a study and its inputs")
    run = commands.add_parser("run", help="check a study, and then run it", allow_abbrev=False)
    for command in (check, run):
        command.add_argument("study", metavar="STUDY", type=_study_file, help="the study file")
    run.add_argument(
        "rest",
        metavar="[TARGET] [Snakemake flags]",
        nargs=argparse.REMAINDER,
        default=[],
        help="a target (all, exports, validation, twins, parcellations, paper, paper_METHOD) or an "
        "output file, and flags such as --cores 4, --dry-run or --profile slurm",
    ).required = False
    atlas = commands.add_parser("atlas", help="fetch an atlas of tracts, or a protocol's files")
    atlas.add_argument("name", choices=list(STANDARDS), type=str.lower)
    source = atlas.add_mutually_exclusive_group()
    source.add_argument(
        "--from", dest="folder", metavar="FOLDER", type=Path, help="take its files from a folder"
    )
    source.add_argument("--url", help="fetch them from a mirror")
    for name, purpose in (
        ("register", "align MOVING to FIXED, and write the warp"),
        ("template", "build the template of some files, and write a warp to each"),
    ):
        methods = commands.add_parser(name, help=purpose).add_subparsers(
            dest="method", metavar="METHOD", required=True
        )
        for method in (method for method in METHODS.values() if method.aligns):
            _method_arguments(methods.add_parser(method.name, help=method.title), name, method)
    return parser


def _method_arguments(parser: argparse.ArgumentParser, command: str, method: Method) -> None:
    """Offer each entry of a method's key in the study file as a flag."""
    if command == "register":
        for role in ("FIXED", "MOVING"):
            parser.add_argument("files", metavar=role, type=Path, action="append")
    else:
        parser.add_argument("files", metavar="FILE", type=Path, nargs="+")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="for the results")
    parser.add_argument("--cores", metavar="N", type=int, help="threads to use (default: all)")
    for key, rule in method.settings.schema()["properties"].items():
        usual = f" (default: {shown(rule['default']).strip('[]')})" if "default" in rule else ""
        text = (rule["description"] + usual.replace(", ", ",")).replace("%", "%%")
        parser.add_argument(f"--{key.replace('_', '-')}", metavar="X", help=text)
    if method.aligns == "series":
        parser.add_argument("--frame", choices=FRAMES, help="that of every gradient table")
        parser.add_argument("--check-axes", choices=("true", "false"), help="test them on anatomy")


def _align(options: argparse.Namespace) -> None:
    from wmdrift.methods.shared.commands import start

    method, flags = METHODS[options.method], vars(options)
    given = {key: flags[key] for key in method.settings.schema()["properties"]}
    chosen = conform({method.name: given}, "study")[method.name]
    chosen |= {"frame": options.frame} if flags.get("frame") else {}
    chosen |= {"check_axes": False} if flags.get("check_axes") == "false" else {}
    notes: list[str] = []
    try:
        with collect_warnings() as notes:
            start(options.command, method, options.files, options.out, chosen, options.cores)
    finally:
        print_faults(notes, WARNING)
    print(f"The results are in {options.out}.")


def _atlas(name: str, folder: Path | None, mirror: str | None) -> None:
    from wmdrift.io import atlas

    print(STANDARDS[name].terms, flush=True)
    atlas.install(STANDARDS[name], folder, mirror)
    print(f"The atlas is in {STANDARDS[name].cache}, where studies will find it.")


def _study_file(text: str) -> Path:
    path = Path(text).absolute()
    return path / "study.yaml" if path.is_dir() else path


def _check(file: Path) -> None:
    with importing():
        from wmdrift.study.check import check_study

    study = check_study(file)
    print(f"{file}: no faults in {len(study.participants)} participants.")


def _init(folder: Path, example: bool) -> None:
    from wmdrift.study.init import scaffold

    with collect_warnings() as notes:
        message = scaffold.write_example(folder) if example else scaffold.write_study(folder)
    print_faults(notes, WARNING)
    print(message)
