"""Write a study file and a sheet for the user to start from."""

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
from wmdrift.study.init.brains import settings_for_brains, suit_fixels
from wmdrift.study.init.discovery import ScanRow, find_scans
from wmdrift.study.init.lab_table import covariates_by_id
from wmdrift.study.init.profiles import find_profiles, profile_covariates

_STUDY_TEXT = """\
# Paths are relative to this file. wmdrift's config/README.md explains every key.
format_version: {version}
participants: {sheet}
output: out

space: study  # align people to a template of their own, which needs no atlas
registration: builtin  # several times as fast as the default, greedy
rois:
  # All white matter: where the template's FA reaches the threshold, as points about 3 mm apart.
  white_matter: {{fa_threshold: {brains.threshold:g}, components: {brains.components}}}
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
_PROFILES_TEXT = """\
# Paths are relative to this file. wmdrift's config/README.md explains every key.
format_version: {version}
participants: {sheet}
output: {out}

methods: [profiles]  # tract profiles, in place of scans
{table}statistics:
{test}  min_per_group: {least}  # a node is tested where each group has so many people with a value
  measures: [{measures}]  # the tables have {available}
{design}# analyses:  # further ones, each of which is 'statistics' with some keys changed
#   adjusted: {{formula: group + age + sex}}
"""
RECOMMENDED_STATISTICS = """\
  correction: tfce  # of the four corrections, it finds most among so many points
  least_height: 1.5  # the t from which TFCE gathers clusters
  scales: [0, 6, 12]  # seek changes of several sizes, in mm; the reported values stay unblurred
  variance_smoothing: 8  # mm over which variance is pooled, which small studies gain from
  weigh_scans: true  # keeps the rate of false findings if some people or scans vary more
  alpha: 0.05  # the chance of any false finding in one test
  permutations: 1000  # enough for that level; use 5000 for the run that you publish
  stop_early: true  # a test that clearly finds nothing needs far fewer
"""
_BUNDLE_HINT = "  # {}: {{}}  # any of the sheet's bundles; add 'bundles' to the methods for it\n"
_FIXELS_HINT = "# To test each fibre of a crossing on its own, add fixels to the methods.\n"
_SKELETON_LINE = (
    "tbss: {{threshold: {:g}}}  # the least mean FA on the skeleton, lowered for these brains\n"
)
_GROUP_DESIGN = "  # formula: group + age + sex\n"
_SCORE_DESIGN = """\
  # formula: score + age  # with no groups, test a column of numbers: name it here and below
  # contrasts: [score]
"""
_REPEATED_DESIGN = """\
  person: person  # the column that marks one person's scans
  # formula: group * session + age  # to test change, add contrasts: [session, "group:session"]
"""
_MOST_GROUPS = 12  # more folders than that are more likely people or sites
_GROUP_FOLDER = re.compile(
    r"(healthy[_ ]?)?(controls?|ctrls?|patients?|cases)|healthy|hcs?", re.IGNORECASE
)
_SCAN_COLUMNS = ("tensor", "fa", "v1", "dwi", "bval", "bvec")


def write_example(folder: Path) -> str:
    """Write the phantom study, and return what to tell the user."""
    study = _require_new(folder / "study.yaml")
    sheet = _require_new(folder / "participants.tsv")
    storage.write_text(sheet, packaged.EXAMPLE.with_name(sheet.name).read_text("utf-8"))
    text = packaged.EXAMPLE.read_text("utf-8").replace("README.md beside this", "config/README.md")
    storage.write_text(study, text.replace("../results/example", "out"))
    return f"Wrote the example. Next: wmdrift run {shlex.quote(str(study))}"


def write_study(folder: Path) -> str:
    """Write a study of the scans under `folder`, and return what to tell the user.

    A folder with tract profiles gets a study of those, which is a second one if it has scans too.
    """
    study = _require_new(folder / "study.yaml")
    sheet = folder / "participants.tsv"
    if os.path.lexists(sheet):
        sheet = _require_new(folder / "wmdrift_participants.tsv")
    account = Account()
    with collect_warnings() as warnings:
        scans = find_scans(folder, account)
        covariates = covariates_by_id(folder, scans, account)
        if _contradicts_visits(scans, covariates):
            account = Account()
            scans = find_scans(folder, account, guess_visits=False)
            covariates = covariates_by_id(folder, scans, account)
    profiles_account = Account()
    profiles = find_profiles(folder, profiles_account, by_name=bool(scans))
    if not scans and (faults := profiles_account.items(Note.UNREADABLE)):
        raise InputError(*faults)
    if profiles and not scans:
        return _write_profiles(folder, study, sheet, profiles, profiles_account)
    account.add(Note.WARNING, *warnings)
    folders = _group_or_site_folders(scans, folder)
    brains = settings_for_brains(scans, account)
    groups = _groups(scans, covariates, [_group_folder(names) for names in folders], account)
    rows = [
        {"participant_id": scan.who, "group": group, "format": scan.candidate.format}
        | {column: os.path.relpath(path, folder) for column, path in scan.candidate.files.items()}
        | covariates.get(scan.who, {})
        for scan, group in zip(scans, groups, strict=True)
    ]
    _add_sites(rows, [names[0] if names else "" for names in folders], account)
    has_repeats = _add_visits(rows, scans)
    companions = Counter(
        column for scan in scans for column in scan.candidate.files if column not in _SCAN_COLUMNS
    )
    account.add(Note.COMPANIONS, *(f"{column} ({count})" for column, count in companions.items()))
    scan_columns = [column for column in _SCAN_COLUMNS if any(column in row for row in rows)]
    first_columns = ["participant_id", "group", *(scan_columns or ["tensor"]), "format", "frame"]
    _write_sheet(sheet, first_columns, rows)

    bundles = [name.removeprefix("bundle_") for name in companions if name.startswith("bundle_")]
    suits_fixels = suit_fixels(scans)
    if suits_fixels:
        account.add(Note.FIXELS, "add 'fixels' to the methods")
    text = _STUDY_TEXT.format(
        version=storage.FORMAT_VERSION,
        sheet=sheet.name,
        brains=brains,
        traced=_BUNDLE_HINT.format(bundles[0]) if bundles else "",
        fixels=_FIXELS_HINT if suits_fixels else "",
        tbss=_SKELETON_LINE.format(brains.skeleton) if brains.skeleton else "",
        test=RECOMMENDED_STATISTICS,
        least=_least_per_group([row["group"] for row in rows], [scan.person for scan in scans]),
        design=_REPEATED_DESIGN if has_repeats else _GROUP_DESIGN,
    )
    storage.write_text(study, text)

    if scans:
        format_counts = Counter(scan.candidate.format for scan in scans)
        formats = ", ".join(f"{count} {name}" for name, count in format_counts.items())
        headline = f"Found {len(scans)} scans ({formats})."
        steps = [f"Check the 'group' and 'format' columns in {sheet}."]
    else:
        headline = "Found 0 scans."
        steps = [f"Add a row for each participant to {sheet}."]
    try:
        atlas.installed_atlas()
    except InputError:
        steps.append("If you want the names of tracts: wmdrift atlas jhu")
    message = f"{headline}\n{_brief_account(account, folder)}{_next_steps(steps, study)}"
    second_files = folder / "profiles.yaml", folder / "profiles_participants.tsv"
    if profiles and not any(map(os.path.lexists, second_files)):
        message += "\n\n"
        message += _write_profiles(
            folder, *second_files, profiles, profiles_account, "out_profiles"
        )
    return message


def _write_profiles(
    folder: Path, study: Path, sheet: Path, scans: list[ScanRow], account: Account, out: str = "out"
) -> str:
    """Write a study of tract profiles, and return what to tell the user."""
    with collect_warnings() as warnings:
        covariates = profile_covariates(folder, scans, account)
    account.add(Note.WARNING, *warnings)
    tables = {path for scan in scans for path in scan.candidate.files.values()}
    shared_table = os.path.relpath(min(tables), folder) if len(tables) == 1 else None
    groups = [covariates.get(scan.who, {}).get("group", "") for scan in scans]
    if not any(groups):
        group_folders = [_group_folder(names) for names in _group_or_site_folders(scans, folder)]
        groups = _groups(scans, covariates, group_folders, account)
    rows = [
        {"participant_id": scan.who}
        | {
            column: os.path.relpath(path, folder)
            for column, path in scan.candidate.files.items()
            if not shared_table
        }
        | covariates.get(scan.who, {})
        | ({"group": group} if group else {"group": "n/a", "exclude": "no group"})
        for scan, group in zip(scans, groups, strict=True)
    ]
    account.add(Note.EXCLUDED, *(row["participant_id"] for row in rows if row["group"] == "n/a"))
    people_with_group = [scan.person for scan, group in zip(scans, groups, strict=True) if group]
    has_repeats = _add_visits(rows, scans)
    _write_sheet(sheet, ["participant_id", "group"], rows)
    available = tract_profiles.measures_in(None, (scan.candidate.files for scan in scans))
    tensor_measures = [
        name for name in available if name.rpartition("_")[2] in ("fa", "md", "rd", "ad")
    ]
    if has_repeats:
        design = _REPEATED_DESIGN
    elif len(set(groups)) > 1:
        design = _GROUP_DESIGN
    else:
        design = _SCORE_DESIGN
    text = _PROFILES_TEXT.format(
        version=storage.FORMAT_VERSION,
        sheet=sheet.name,
        out=out,
        table=f"profiles: {json.dumps(shared_table, ensure_ascii=False)}\n" if shared_table else "",
        test=RECOMMENDED_STATISTICS.replace("in mm;", "in % of a tract;").replace(
            "# mm over", "# % of a tract over"
        ),
        least=_least_per_group(list(filter(None, groups)), people_with_group),
        measures=", ".join(tensor_measures or available[:4]),
        available=", ".join(available),
        design=design,
    )
    storage.write_text(study, text)
    headline = f"Found the tract profiles of {len(scans)} scans."
    steps = [f"Check the column group in {sheet}."]
    return f"{headline}\n{_brief_account(account, folder)}{_next_steps(steps, study)}"


def _next_steps(steps: list[str], study: Path) -> str:
    """Return a numbered list of the steps, which ends with the command that runs the study."""
    steps = [*steps, f"wmdrift run {shlex.quote(str(study))}"]
    return "Next:" + "".join(f"\n  {number}. {step}" for number, step in enumerate(steps, 1))


def _has_repeats(scans: list[ScanRow]) -> bool:
    """Say whether any person has several scans."""
    return len({scan.person for scan in scans}) < len(scans)


def _add_visits(rows: list[dict[str, str]], scans: list[ScanRow]) -> bool:
    """Give each row its person and session if anyone has several, and say whether they have."""
    has_repeats = _has_repeats(scans)
    if has_repeats:
        for row, scan in zip(rows, scans, strict=True):
            row |= {"person": scan.person, "session": row.get("session") or scan.session or "n/a"}
    return has_repeats


def _write_sheet(path: Path, first_columns: list[str], rows: list[dict[str, str]]) -> None:
    """Write the rows as a TSV file, with any other columns after `first_columns`."""
    columns = list(dict.fromkeys([*first_columns, *(column for row in rows for column in row)]))
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, "n/a", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    storage.write_text(path, text.getvalue())


def _contradicts_visits(scans: list[ScanRow], covariates: dict[str, dict[str, str]]) -> bool:
    """Say whether the covariates show that scans which were taken for one person's are not.

    They do if a person has two sexes, or two groups at sessions that are mere numbers.
    """
    person_values = defaultdict(set)
    for scan in scans:
        columns = ["sex", "gender", "group"] if scan.session.isdigit() else ["sex", "gender"]
        for column in columns:
            person_values[scan.person, column].add(covariates.get(scan.who, {}).get(column))
    return any(len(values - {None}) > 1 for values in person_values.values())


def _least_per_group(groups: list[str], people: list[str]) -> int:
    """Return `min_per_group`: two thirds of the smallest group, kept between 3 and 10.

    If that group has fewer than 3 people, the result is 2. If the groups are not known yet, they
    are taken to be two of one size.
    """
    sizes = Counter(group for group, _ in set(zip(groups, people, strict=True)))
    tested = [size for size in sizes.values() if size > 1]
    half_of_cohort = len(set(people)) // 2 or 10  # 10 if the sheet is still to be filled in
    smallest = min(tested) if len(tested) > 1 else half_of_cohort
    return max(2, min(smallest, max(3, math.ceil(2 * smallest / 3)), 10))


def _require_new(path: Path) -> Path:
    """Return a path, or refuse it if something exists there."""
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is. Edit it, or move it away.")
    return path


def _brief_account(account: Account, folder: Path) -> str:
    """Return the account in brief. If that leaves items out, write it whole to a new file."""
    if account.brief() == account.full():
        return account.full()
    names = (f"wmdrift_init_{n}.txt" if n > 1 else "wmdrift_init.txt" for n in itertools.count(1))
    path = next(folder / name for name in names if not os.path.lexists(folder / name))
    storage.write_text(path, account.full())
    return f"{account.brief()}The full account is in {path}.\n"


def _groups(
    scans: list[ScanRow],
    covariates: dict[str, dict[str, str]],
    folders: list[str],
    account: Account,
) -> list[str]:
    """Return each scan's group, which is the one in its covariates if it has one there.

    Otherwise it is the scan's entry of `folders` if those are few and each holds several people, or
    else `all`.
    """
    groups = [covariates.get(scan.who, {}).get("group") for scan in scans]
    memberships = {(folder, scan.person) for folder, scan in zip(folders, scans, strict=True)}
    sizes = Counter(folder for folder, _ in memberships)
    by_folder = all(folders) and 1 < len(sizes) <= _MOST_GROUPS and min(sizes.values()) > 1
    for scan, group, folder in zip(scans, groups, folders, strict=True):
        if not group and by_folder:
            item = scan.who if any(groups) else f"{folder} ({sizes[folder]})"
            account.add(Note.FOLDER_GROUPS, item)
        elif not group:
            account.add(Note.NO_GROUP, scan.who)
    fallbacks = folders if by_folder else ["all"] * len(scans)
    return [group or fallback for group, fallback in zip(groups, fallbacks, strict=True)]


def _add_sites(rows: list[dict[str, str]], top_folders: list[str], account: Account) -> None:
    """Give each row its top folder as its `site`, if those folders seem to be sites.

    They do if they are so named, or if several of them each hold people of several groups.
    """
    sizes = Counter(top_folders)
    pairs = {(folder, row["group"]) for folder, row in zip(top_folders, rows, strict=True)}
    group_counts = Counter(folder for folder, _ in pairs)
    mixed_folders = sum(count > 1 for count in group_counts.values())
    cross_groups = mixed_folders > 1 and len(sizes) <= len(rows) / 2
    name_sites = len(sizes) > 1 and all(map(visits.names_site, sizes))
    if all(top_folders) and (cross_groups or name_sites) and not any("site" in row for row in rows):
        account.add(Note.FOLDER_SITES, *(f"{folder} ({count})" for folder, count in sizes.items()))
        for row, folder in zip(rows, top_folders, strict=True):
            row["site"] = folder


def _group_or_site_folders(scans: list[ScanRow], root: Path) -> list[list[str]]:
    """Return each scan's folders that could be a group's or a site's.

    patients/ could be, but not raw/, a person's own folder, or that of everyone's second visit.
    """
    has_repeats = _has_repeats(scans)

    def folders_of(scan: ScanRow) -> list[str]:
        def is_above(name: str) -> bool:
            is_participants = name.startswith("sub-") or identity.without_processing_words(
                name
            ) in (scan.who, scan.person)
            return name != "derivatives" and not is_participants

        above = itertools.takewhile(is_above, scan.candidate.main.relative_to(root).parent.parts)
        specific = (name for name in above if identity.folder_key(Path(name)))
        return [name for name in specific if not (has_repeats and visits.names_visit(name))]

    return list(map(folders_of, scans))


def _group_folder(folders: list[str]) -> str:
    """Return the folder with a usual name for a group, or else the first that names no site."""
    non_sites = (name for name in folders if not visits.names_site(name))
    return next(itertools.chain(filter(_GROUP_FOLDER.fullmatch, folders), non_sites), "")
