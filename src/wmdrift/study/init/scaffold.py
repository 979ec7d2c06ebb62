"""Writing a study file and a sheet to start from."""

import csv
import io
import itertools
import json
import math
import os
import re
import shlex
from collections import Counter, defaultdict
from pathlib import Path

from wmdrift import packaged
from wmdrift.core.errors import InputError, collect_warnings
from wmdrift.io import atlas, storage, tract_profiles
from wmdrift.study.init import identity, visits
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.brains import fit_to_brains, suit_fixels
from wmdrift.study.init.discovery import Found, find_scans
from wmdrift.study.init.lab_table import known_cells
from wmdrift.study.init.profiles import find_profiles, known_of

_STUDY = """\
# Paths are relative to this file. wmdrift's config/README.md explains every key.
format_version: {version}
participants: {sheet}
output: out

space: study  # align people to a template of their own, which needs no atlas
registration: builtin  # several times as fast as the default, greedy
rois:
  # All white matter: where the template's FA reaches the threshold, as points about 3 mm apart.
  white_matter: {{fa_threshold: {fit.threshold:g}, components: {fit.components}}}
  # The published method, hdmm, needs 8 points of each scan to fill a component. At this spacing,
  # give it 7000 components there, 400 in the callosum and 60 in the cingulum.
{traced}methods: [hdmm_guided, tbss]  # the recommended method, and TBSS to compare it with
hdmm_guided: {{readout: plain, smoothing: 2, iterations: 5}}  # means of people's own voxels
{fixels}{tbss}spacing: 2  # mm between the places where scans are read
template_participants: 60  # more would cost time, and hardly change the template
compact: true  # store values in 16 bits, and leave out the files that the report does not need
statistics:
{test}  min_per_group: {least}  # a point is tested where each group has so many people with a value
  # measures: [fa, axis, thickness]  # thickness tells a thinner tract from a lower FA
{design}# analyses:  # further ones, each of which is 'statistics' with some keys changed
#   adjusted: {{formula: group + age + sex}}

# For the names of tracts and a table of their means, run 'wmdrift atlas jhu' or set FSLDIR.
# atlas: hcp842  # names nearly all white matter, after 'wmdrift atlas hcp842'
# protocols: [enigma, psmd]  # those standard tables, after 'wmdrift atlas enigma' and 'psmd'
# exclude: {{sub-07: moved in the scanner}}
"""
_PROFILES = """\
# Paths are relative to this file. wmdrift's config/README.md explains every key.
format_version: {version}
participants: {sheet}
output: {out}

methods: [profiles]  # tract profiles, in place of scans
{table}statistics:
{test}  min_per_group: {least}  # a node is tested where each group has so many people with a value
  measures: [{measures}]  # the tables have {held}
{design}# analyses:  # further ones, each of which is 'statistics' with some keys changed
#   adjusted: {{formula: group + age + sex}}
"""
TEST = """\
  correction: tfce  # of the four corrections, it finds most among so many points
  least_height: 1.5  # the t from which TFCE gathers clusters
  scales: [0, 6, 12]  # seek changes of several sizes, in mm; the reported values stay unblurred
  variance_smoothing: 8  # mm over which variance is pooled, which small studies gain from
  weigh_scans: true  # keeps the rate of false findings if some people or scans vary more
  alpha: 0.05  # the chance of any false finding in one test
  permutations: 1000  # enough for that level; use 5000 for the run that you publish
  stop_early: true  # a test that clearly finds nothing needs far fewer
"""
_TRACED = "  # {}: {{}}  # any of the sheet's bundles; add 'bundles' to the methods for it\n"
_FIXELS = "# To test each fibre of a crossing on its own, add fixels to the methods.\n"
_SKELETON = (
    "tbss: {{threshold: {:g}}}  # the least mean FA on the skeleton, lowered for these brains\n"
)
_DESIGN = "  # formula: group + age + sex\n"
_SCORE = """\
  # formula: score + age  # with no groups, test a column of numbers: name it here and below
  # contrasts: [score]
"""
_REPEATED = """\
  person: person  # the column that marks one person's scans
  # formula: group * session + age  # to test change, add contrasts: [session, "group:session"]
"""
_MOST_GROUPS = 12  # more folders than that are more likely people or sites
_GROUP = re.compile(
    r"(healthy[_ ]?)?(controls?|ctrls?|patients?|cases)|healthy|hcs?", re.IGNORECASE
)
_COLUMNS = ("tensor", "fa", "v1", "dwi", "bval", "bvec")


def write_example(folder: Path) -> str:
    """Write the phantom study, and return what to tell the user."""
    study, sheet = _unused(folder / "study.yaml"), _unused(folder / "participants.tsv")
    storage.write_text(sheet, packaged.EXAMPLE.with_name(sheet.name).read_text("utf-8"))
    text = packaged.EXAMPLE.read_text("utf-8").replace("README.md beside this", "config/README.md")
    storage.write_text(study, text.replace("../results/example", "out"))
    return f"Wrote the example. Next: wmdrift run {shlex.quote(str(study))}"


def write_study(folder: Path) -> str:
    """Write a study of the scans under `folder`, and return what to tell the user."""
    study, sheet = _unused(folder / "study.yaml"), folder / "participants.tsv"
    if os.path.lexists(sheet):
        sheet = _unused(folder / "wmdrift_participants.tsv")
    account = Account()
    with collect_warnings() as warnings:
        scans = find_scans(folder, account)
        known = known_cells(folder, scans, account)
        if _contradicts_visits(scans, known):
            scans = find_scans(folder, account := Account(), guess_visits=False)
            known = known_cells(folder, scans, account)
    profiles = find_profiles(folder, of_profiles := Account(), by_name=bool(scans))
    if not scans and (faults := of_profiles.items(Note.UNREADABLE)):
        raise InputError(*faults)
    if profiles and not scans:
        return _write_profiles(folder, study, sheet, profiles, of_profiles)
    account.add(Note.WARNING, *warnings)
    folders, fit = _collective_folders(scans, folder), fit_to_brains(scans, account)
    tops = [_group_folder(names) for names in folders]
    rows = [
        {"participant_id": one.who, "group": group, "format": one.scan.format}
        | {column: os.path.relpath(path, folder) for column, path in one.scan.files.items()}
        | known.get(one.who, {})
        for one, group in zip(scans, _groups(scans, known, tops, account), strict=True)
    ]
    _add_sites(rows, [names[0] if names else "" for names in folders], account)
    people, repeated = [one.person for one in scans], _add_visits(rows, scans)
    further = Counter(c for one in scans for c in one.scan.files if c not in _COLUMNS)
    account.add(Note.COMPANIONS, *(f"{column} ({count})" for column, count in further.items()))
    used = [column for column in _COLUMNS if any(column in row for row in rows)] or ["tensor"]
    columns = dict.fromkeys(
        ["participant_id", "group", *used, "format", "frame", *(c for row in rows for c in row)]
    )
    _write_sheet(sheet, list(columns), rows)
    design = _REPEATED if repeated else _DESIGN
    bundles = [column.removeprefix("bundle_") for column in further if column.startswith("bundle_")]
    lines = {"design": design, "traced": _TRACED.format(bundles[0]) if bundles else ""}
    if advised := suit_fixels(scans):
        account.add(Note.FIXELS, "add 'fixels' to the methods")
    lines["fixels"] = _FIXELS if advised else ""
    lines["least"] = str(_least_per_group([row["group"] for row in rows], people))
    lines["tbss"] = _SKELETON.format(fit.skeleton) if fit.skeleton else ""
    storage.write_text(
        study,
        _STUDY.format(
            version=storage.FORMAT_VERSION, sheet=sheet.name, fit=fit, test=TEST, **lines
        ),
    )

    kinds = ", ".join(
        f"{count} {name}" for name, count in Counter(one.scan.format for one in scans).items()
    )
    steps = [
        f"Check the 'group' and 'format' columns in {sheet}."
        if scans
        else f"Add a row for each participant to {sheet}."
    ]
    try:
        atlas.installed_atlas()
    except InputError:
        steps.append("If you want the names of tracts: wmdrift atlas jhu")
    found = f"Found {len(scans)} scans{f' ({kinds})' * bool(scans)}."
    told = f"{found}\n{_told(account, folder)}{_next(steps, study)}"
    second = folder / "profiles.yaml", folder / "profiles_participants.tsv"
    if profiles and not any(map(os.path.lexists, second)):
        told += "\n\n" + _write_profiles(folder, *second, profiles, of_profiles, "out_profiles")
    return told


def _write_profiles(
    folder: Path, study: Path, sheet: Path, people: list[Found], account: Account, out: str = "out"
) -> str:
    """Write a study of tract profiles, and return what to tell the user."""
    with collect_warnings() as warnings:
        known = known_of(folder, people, account)
    account.add(Note.WARNING, *warnings)
    tables = {path for one in people for path in one.scan.files.values()}
    shared = os.path.relpath(min(tables), folder) if len(tables) == 1 else None
    groups = [known.get(one.who, {}).get("group", "") for one in people]
    if not any(groups):
        tops = [_group_folder(names) for names in _collective_folders(people, folder)]
        groups = _groups(people, known, tops, account)
    rows = [
        {"participant_id": one.who}
        | {c: os.path.relpath(path, folder) for c, path in one.scan.files.items() if not shared}
        | known.get(one.who, {})
        | ({"group": group} if group else {"group": "n/a", "exclude": "no group"})
        for one, group in zip(people, groups, strict=True)
    ]
    account.add(Note.EXCLUDED, *(row["participant_id"] for row in rows if row["group"] == "n/a"))
    grouped = [one.person for one, group in zip(people, groups, strict=True) if group]
    repeated = _add_visits(rows, people)
    columns = dict.fromkeys(["participant_id", "group", *(c for row in rows for c in row)])
    _write_sheet(sheet, list(columns), rows)
    held = tract_profiles.measures_in(None, (one.scan.files for one in people))
    usual = [name for name in held if name.rpartition("_")[2] in ("fa", "md", "rd", "ad")]
    text = _PROFILES.format(
        version=storage.FORMAT_VERSION,
        sheet=sheet.name,
        out=out,
        table=f"profiles: {json.dumps(shared, ensure_ascii=False)}\n" if shared else "",
        test=TEST.replace("in mm;", "in % of a tract;").replace("# mm over", "# % of a tract over"),
        least=_least_per_group(list(filter(None, groups)), grouped),
        measures=", ".join(usual or held[:4]),
        held=", ".join(held),
        design=_REPEATED if repeated else _DESIGN if len(set(groups)) > 1 else _SCORE,
    )
    storage.write_text(study, text)
    found = f"Found the tract profiles of {len(people)} scans."
    return (
        f"{found}\n{_told(account, folder)}{_next([f'Check the column group in {sheet}.'], study)}"
    )


def _next(steps: list[str], study: Path) -> str:
    steps = [*steps, f"wmdrift run {shlex.quote(str(study))}"]
    return "Next:" + "".join(f"\n  {number}. {step}" for number, step in enumerate(steps, 1))


def _add_visits(rows: list[dict[str, str]], scans: list[Found]) -> bool:
    """Give each row its person and session if anyone has several, and say whether they have."""
    if repeated := len({one.person for one in scans}) < len(scans):
        for row, one in zip(rows, scans, strict=True):
            row |= {"person": one.person, "session": row.get("session") or one.session or "n/a"}
    return repeated


def _write_sheet(path: Path, columns: list[str], rows: list[dict[str, str]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, "n/a", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    storage.write_text(path, text.getvalue())


def _contradicts_visits(scans: list[Found], known: dict[str, dict[str, str]]) -> bool:
    """Say whether a table gives one guessed person two sexes, or two groups under mere numbers."""
    seen = defaultdict(set)
    for one in scans:
        for column in ("sex", "gender", *(["group"] if one.session.isdigit() else [])):
            seen[one.person, column].add(known.get(one.who, {}).get(column))
    return any(len(values - {None}) > 1 for values in seen.values())


def _least_per_group(groups: list[str], people: list[str]) -> int:
    """Return two thirds of the smallest group, from 3 to 10, or all of a group that is smaller.

    If the groups are not known yet, they are taken to be two of one size.
    """
    sizes = Counter(group for group, _ in set(zip(groups, people, strict=True)))
    tested = [size for size in sizes.values() if size > 1]
    smallest = min(tested) if len(tested) > 1 else len(set(people)) // 2 or 10
    return max(2, min(smallest, max(3, math.ceil(2 * smallest / 3)), 10))


def _unused(path: Path) -> Path:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is. Edit it, or move it away.")
    return path


def _told(account: Account, folder: Path) -> str:
    """Return the account in brief. If that cuts it, write the whole of it to a new file."""
    if account.brief() == account.full():
        return account.full()
    names = (f"wmdrift_init{f'_{n}' * (n > 1)}.txt" for n in itertools.count(1))
    path = next(folder / name for name in names if not os.path.lexists(folder / name))
    storage.write_text(path, account.full())
    return f"{account.brief()}The full account is in {path}.\n"


def _groups(
    scans: list[Found], known: dict[str, dict[str, str]], tops: list[str], account: Account
) -> list[str]:
    """Take the table's groups, or else the top folders if each holds several people."""
    groups = [known.get(one.who, {}).get("group") for one in scans]
    sizes = Counter(top for top, _ in {(t, one.person) for t, one in zip(tops, scans, strict=True)})
    grouped = all(tops) and 1 < len(sizes) <= _MOST_GROUPS and min(sizes.values()) > 1
    for one, group, top in zip(scans, groups, tops, strict=True):
        if not group and grouped:
            account.add(Note.FOLDER_GROUPS, one.who if any(groups) else f"{top} ({sizes[top]})")
        elif not group:
            account.add(Note.NO_GROUP, one.who)
    return [group or (top if grouped else "all") for group, top in zip(groups, tops, strict=True)]


def _add_sites(rows: list[dict[str, str]], tops: list[str], account: Account) -> None:
    """Take top folders for sites, if they are so named or each holds people of several groups."""
    sizes = Counter(tops)
    groups = Counter(top for top, _ in {(t, r["group"]) for t, r in zip(tops, rows, strict=True)})
    crossed = sum(count > 1 for count in groups.values()) > 1 and len(sizes) <= len(rows) / 2
    named = len(sizes) > 1 and all(map(visits.names_site, sizes))
    if all(tops) and (crossed or named) and not any("site" in row for row in rows):
        account.add(Note.FOLDER_SITES, *(f"{top} ({count})" for top, count in sizes.items()))
        for row, top in zip(rows, tops, strict=True):
            row["site"] = top


def _collective_folders(scans: list[Found], root: Path) -> list[list[str]]:
    """Return each scan's folders that could be a group's or a site's.

    So could patients/, but not raw/, a person's own folder, or that of everyone's second visit.
    """
    repeated = len({one.person for one in scans}) < len(scans)

    def of(one: Found) -> list[str]:
        def is_above(name: str) -> bool:
            is_own = name.startswith("sub-") or identity.bare(name) in (one.who, one.person)
            return name != "derivatives" and not is_own

        above = itertools.takewhile(is_above, one.scan.main.relative_to(root).parent.parts)
        named = (name for name in above if identity.folder_key(Path(name)))
        return [name for name in named if not (repeated and visits.names_visit(name))]

    return list(map(of, scans))


def _group_folder(folders: list[str]) -> str:
    """Return the folder with a usual name for a group, or else the first that names no site."""
    others = (name for name in folders if not visits.names_site(name))
    return next(itertools.chain(filter(_GROUP.fullmatch, folders), others), "")
