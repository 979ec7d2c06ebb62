"""This module is the `wmdrift` command."""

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
from wmdrift.study.reference import as_typed
from wmdrift.study.schema import conform


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments` name, and return its exit status."""
    parser = _parser()
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        hint = " Snakemake's flags follow STUDY." if options.command == "run" else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}.{hint}")
    try:
        if options.command == "run":
            with importing():
                from wmdrift.jobs.launch import run_study

            return run_study(options.study, options.rest)
        if options.command == "check":
            _check(options.study)
        elif options.command == "atlas":
            _install_atlas(options.name, options.folder, options.url)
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
        return 130  # 128 + SIGINT, as a shell reports it
    return 0


def _parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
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
    snakemake_arguments = run.add_argument(
        "rest",
        metavar="[TARGET] [Snakemake flags]",
        nargs=argparse.REMAINDER,
        default=[],
        help="a target (all, exports, validation, twins, parcellations, paper, paper_METHOD) or an "
        "output file, and flags such as --cores 4, --dry-run or --profile slurm",
    )
    snakemake_arguments.required = False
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
            _add_method_arguments(methods.add_parser(method.name, help=method.title), name, method)
    return parser


def _add_method_arguments(parser: argparse.ArgumentParser, command: str, method: Method) -> None:
    """Add a method's arguments to `register` or `template`, with a flag for each setting."""
    if command == "register":
        for role in ("FIXED", "MOVING"):
            parser.add_argument("files", metavar=role, type=Path, action="append")
    else:
        parser.add_argument("files", metavar="FILE", type=Path, nargs="+")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="for the results")
    parser.add_argument("--cores", metavar="N", type=int, help="threads to use (default: all)")
    for key, schema in method.settings.schema()["properties"].items():
        default_text = (
            f" (default: {as_typed(schema['default']).strip('[]')})" if "default" in schema else ""
        )
        text = (schema["description"] + default_text.replace(", ", ",")).replace("%", "%%")
        parser.add_argument(f"--{key.replace('_', '-')}", metavar="X", help=text)
    if method.aligns == "series":
        parser.add_argument("--frame", choices=FRAMES, help="that of every gradient table")
        parser.add_argument("--check-axes", choices=("true", "false"), help="test them on anatomy")


def _align(options: argparse.Namespace) -> None:
    """Run `wmdrift register` or `wmdrift template`, with the flags as the method's settings."""
    from wmdrift.methods.shared.commands import start

    method = METHODS[options.method]
    flags = vars(options)
    flag_values = {key: flags[key] for key in method.settings.schema()["properties"]}
    settings = conform({method.name: flag_values}, "study")[method.name]
    if flags.get("frame"):
        settings["frame"] = options.frame
    if flags.get("check_axes") == "false":
        settings["check_axes"] = False
    warnings: list[str] = []
    try:
        with collect_warnings() as warnings:
            start(options.command, method, options.files, options.out, settings, options.cores)
    finally:
        print_faults(warnings, WARNING)
    print(f"The results are in {options.out}.")


def _install_atlas(name: str, folder: Path | None, mirror: str | None) -> None:
    """Run `wmdrift atlas`: print a standard's terms of use, and put its files in the cache."""
    from wmdrift.io import atlas

    print(STANDARDS[name].terms, flush=True)
    atlas.install(STANDARDS[name], folder, mirror)
    print(f"The atlas is in {STANDARDS[name].cache}, where studies will find it.")


def _study_file(text: str) -> Path:
    """Return the absolute path of a study file. A folder stands for its study.yaml."""
    path = Path(text).absolute()
    return path / "study.yaml" if path.is_dir() else path


def _check(file: Path) -> None:
    """Run `wmdrift check`, which raises an `InputError` with all of a study's faults."""
    with importing():
        from wmdrift.study.check import check_study

    study = check_study(file)
    print(f"{file}: no faults in {len(study.participants)} participants.")


def _init(folder: Path, example: bool) -> None:
    """Run `wmdrift init`: write a study file and a sheet, or the example study."""
    from wmdrift.study.init import scaffold

    with collect_warnings() as warnings:
        message = scaffold.write_example(folder) if example else scaffold.write_study(folder)
    print_faults(warnings, WARNING)
    print(message)
