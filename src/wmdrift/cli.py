"""The `wmdrift` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from wmdrift import __version__
from wmdrift.errors import WARNING, InputError, collect_warnings, print_faults


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}. Snakemake's flags follow STUDY.")
    try:
        if options.command == "run":
            from wmdrift.launch import run_study

            run_study(options.study, options.rest)
        elif options.command == "check":
            _check(options.study)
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
    check = commands.add_parser("check", help="open every input and list all faults")
    run = commands.add_parser("run", help="check a study, and then run it", allow_abbrev=False)
    for command in (check, run):
        command.add_argument("study", metavar="STUDY", type=_study_file, help="the study file")
    run.add_argument(
        "rest",
        metavar="[TARGET] [Snakemake flags]",
        nargs=argparse.REMAINDER,
        default=[],
        help="a target (all, paper, validation, parcellations) or an output file, and flags such "
        "as --cores 4, --dry-run or --profile slurm",
    ).required = False
    return parser


def _study_file(text: str) -> Path:
    path = Path(text).absolute()
    return path / "study.yaml" if path.is_dir() else path


def _check(file: Path) -> None:
    from wmdrift.study.check import check_study

    study = check_study(file)
    print(f"{file}: no faults in {len(study.participants)} participants.")


def _init(folder: Path, example: bool) -> None:
    from wmdrift.study import scaffold

    with collect_warnings() as notes:
        message = scaffold.write_example(folder) if example else scaffold.write_study(folder)
    print_faults(notes, WARNING)
    print(message)
