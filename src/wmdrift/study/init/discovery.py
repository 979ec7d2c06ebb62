"""Find one scan for each participant in a folder."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io import formats
from wmdrift.io.gradients import read_numbers
from wmdrift.study.init import identity, visits
from wmdrift.study.init.account import Account, Note
from wmdrift.study.init.companions import Companions
from wmdrift.study.init.identity import Key
from wmdrift.study.init.recognition import Candidate, preference_key, recognise, says_corrected

Tree = dict[Path, list[Path]]  # the files in each folder

_TRACTSEG_IMAGES = ("bundle_segmentations", "endings_segmentations", "TOM")
_UNSUPPORTED_SUFFIX = re.compile(r"\.(nrrd|nhdr|mgz|mha|mhd|mnc|head|par)$", re.IGNORECASE)
_BVAL = re.compile(r"(^|[_.])bvals?(\.txt)?$", re.IGNORECASE)
_ROTATED = re.compile(r"rotated.*bvecs?(\.txt)?$|bvecs?.rotated", re.IGNORECASE)


@dataclass(frozen=True)
class ScanRow:
    """This describes one row of the sheet that `init` will write.

    `who` is its id, and `candidate` the scan that was chosen. `session` is empty if none is named.
    `key` holds the names in the scan's path that may be the participant's.
    """

    who: str
    person: str
    session: str
    key: Key
    candidate: Candidate


def find_scans(root: Path, account: Account, guess_visits: bool = True) -> list[ScanRow]:
    """Return for each participant a tensor, or FA with V1, or a series, or else FA alone.

    The rows are sorted by id. What was chosen, guessed and left out is added to `account`.
    """
    tree = _walk(root, account)
    candidates, rejected = _candidates(tree, root, account)
    sites = _sites(candidates, root)
    people = {}
    for key, scans in _by_participant(candidates, root, sites, account).items():
        usable = [complete for scan in scans if (complete := _with_bval(scan, scans, tree))]
        without_bval = {scan.main for scan in scans} - {scan.main for scan in usable}
        account.add(Note.NO_BVAL, *(path.relative_to(root) for path in sorted(without_bval)))
        if usable:
            people[key] = usable
    people_by_shells = Counter(
        shells for scans in people.values() for shells in {scan.shells for scan in scans}
    )
    for scans in people.values():
        scans.sort(key=lambda scan: preference_key(scan, root, people_by_shells[scan.shells]))
    # A series that is named as HCP's are counts as corrected, unless someone has a better scan
    # beside such a one: in that lab, they are the raw data.
    has_better = any(scan.correction == 1 for scans in people.values() for scan in scans[1:])
    highest_raw_level = 1 if has_better else 0
    companions = Companions([path for files in tree.values() for path in files], root, sites)
    rows = []
    for row in sorted(_scan_rows(people, root, guess_visits, account), key=lambda row: row.who):
        _note_choice(row.who, people[row.key], root, account)
        best = people[row.key][0]
        if best.volumes:
            account.add(
                Note.CORRECTED if best.correction > highest_raw_level else Note.RAW, row.who
            )
        files = best.files | companions.of(best, row.key)
        rows.append(replace(row, candidate=replace(best, files=files)))
    rows = _without_shared_bundles(rows, root, account)
    chosen = [row.candidate for row in rows]
    used = {path for scan in (*candidates, *chosen) for path in scan.files.values()}
    unused_folders = tree.keys() - {path.parent for path in used}
    _note_folders_without_scans(unused_folders, people, root, sites, account)
    for path, note in rejected.items():
        if path not in used:
            account.add(note, path.relative_to(root))
    row_counts = Counter(row.person for row in rows)
    for person, count in sorted(row_counts.items()):
        if count > 1:
            account.add(Note.SESSIONS, f"{person} ({count} rows)")
    return rows


def _scan_rows(
    people: dict[Key, list[Candidate]], root: Path, guess_visits: bool, account: Account
) -> Iterator[ScanRow]:
    """Yield a row for each participant's best scan, with its id, its person and its session."""
    scan_visits = visits.split(_naming_keys(people, root), guess_visits)
    persons = list(dict.fromkeys(visit.person for visit in scan_visits))
    names = dict(zip(persons, identity.distinct_names(persons), strict=True))
    id_counts = Counter[str]()
    name_counts = Counter(person[-1] for person in persons if person)
    account.add(Note.NAMESAKES, *(f"{name} ({n} rows)" for name, n in name_counts.items() if n > 1))
    for (key, scans), visit in zip(people.items(), scan_visits, strict=True):
        who = names[visit.person] + visit.id_suffix
        id_counts[who.casefold()] += 1
        if (count := id_counts[who.casefold()]) > 1:
            who += f"_{count}"
        yield ScanRow(who, names[visit.person], visit.session, key, scans[0])


def _sites(scans: list[Candidate], root: Path) -> set[Key]:
    """Return the BIDS datasets in a folder, if one id means different people in them.

    That is so if two of them have tables of their own, or hold the id's scans at the same stage.
    Otherwise they are the stages of one dataset's processing.
    """
    datasets: dict[object, set[Key]] = defaultdict(set)  # by id, and by id and stage
    tables: dict[Key, bytes] = {}
    for scan in scans:
        relative = scan.main.relative_to(root)
        if (who := identity.bids_id(relative)) and (site := identity.dataset_key(relative)):
            stage = (
                next(iter(scan.files)),
                scan.correction,
                scan.in_standard_space,
                scan.other_model,
            )
            datasets[who, stage].add(site)
            datasets[who].add(site)
            if site not in tables:
                tables[site] = _nearest_table_start(scan.main, root)
    for key, sites in datasets.items():
        distinct_sources = (
            sites if isinstance(key, tuple) else {tables[site] for site in sites} - {b""}
        )
        if len(distinct_sources) > 1:
            return set(tables)
    return set()


def _nearest_table_start(scan: Path, root: Path) -> bytes:
    """Return the start of the nearest table of participants between a scan and `root`."""
    folders = scan.parents[: len(scan.relative_to(root).parts) - 1]
    for path in (path for folder in folders for path in sorted(folder.glob("participants.*sv"))):
        with suppress(OSError), path.open("rb") as stream:
            return stream.read(2**16)
    return b""


def _without_shared_bundles(rows: list[ScanRow], root: Path, account: Account) -> list[ScanRow]:
    """Return the rows without the bundles that were matched to several people of one name."""
    pairs = {(path, row.person) for row in rows for path in row.candidate.files.values()}
    owner_counts = Counter(path for path, _ in pairs if formats.STREAMLINE_SUFFIX.search(path.name))
    shared = {path for path, count in owner_counts.items() if count > 1}
    account.add(Note.SHARED_BUNDLES, *sorted(path.relative_to(root) for path in shared))
    cleaned = []
    for row in rows:
        files = {column: path for column, path in row.candidate.files.items() if path not in shared}
        cleaned.append(replace(row, candidate=replace(row.candidate, files=files)))
    return cleaned


def _walk(root: Path, account: Account) -> Tree:
    """Return the files in each folder under `root`, following links.

    Hidden files, the results of workflows, and what TBSS or TractSeg made of scans are left out.
    """

    def skip(folder: str, reason: str | None) -> None:
        account.add(Note.UNSEARCHED, f"{os.path.relpath(folder, root)} ({reason})")

    def refused(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            skip(error.filename, error.strerror)

    tree: Tree = {}
    visited: set[str] = set()
    for parent, folders, files in os.walk(root, onerror=refused, followlinks=True):
        is_repeat = os.path.realpath(parent) in visited
        if is_repeat or ".wmdrift" in folders or (visited and ".snakemake" in folders):
            skip(parent, "searched under another name" if is_repeat else "a workflow's results")
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if _is_tbss(Path(parent)):
            for name in {"FA", "stats"}.intersection(folders):
                skip(str(Path(parent, name)), "made by TBSS from origdata")
                folders.remove(name)
        if "bundle_segmentations" in folders:  # TractSeg's images of each bundle are no scans
            folders[:] = [name for name in folders if name not in _TRACTSEG_IMAGES]
        tree[Path(parent)] = [
            Path(parent, file) for file in sorted(files) if not file.startswith(".")
        ]
    return tree


def _is_tbss(folder: Path) -> bool:
    """Say whether TBSS has made images in a folder's FA/ from those in its origdata/."""
    stems = (formats.IMAGE_SUFFIX.sub("", path.name) for path in folder.glob("origdata/*"))
    return any(
        (folder / f"FA/{stem}_FA.nii{end}").exists() for stem in stems for end in (".gz", "")
    )


def _derived_fa_images(scans: list[Candidate], root: Path) -> list[Candidate]:
    """Return the lone FA images that were made from a person's scan, such as P1/reg/warped_FA."""
    keys = [identity.file_key(scan.main.relative_to(root)) for scan in scans]
    all_keys = set(keys)
    names_with_axes = {
        key[-1] for key, scan in zip(keys, scans, strict=True) if key and not scan.fa_alone
    }

    def is_derived(key: Key) -> bool:
        if any(key[:n] in all_keys for n in range(1, len(key))):  # within another scan's folder
            return True
        name = key[-1]
        return name.rpartition("_")[0] in names_with_axes and identity.person(name) == name

    return [
        scan
        for key, scan in zip(keys, scans, strict=True)
        if scan.fa_alone and key and is_derived(key)
    ]


def _candidates(
    tree: Tree, root: Path, account: Account
) -> tuple[list[Candidate], dict[Path, Note]]:
    """Return every image that could be a participant's scan, and why each other file is none."""
    scans = []
    rejected = {}
    for path in (path for files in tree.values() for path in files):
        if _UNSUPPORTED_SUFFIX.search(path.name):
            account.add(Note.UNREADABLE, f"{path.relative_to(root)}: convert it to NIfTI.")
        elif _ROTATED.search(path.name):
            rejected[path] = Note.ROTATED
        elif formats.STREAMLINE_SUFFIX.search(path.name):
            rejected[path] = Note.OTHER
        elif formats.IMAGE_SUFFIX.search(path.name):
            try:
                recognised = recognise(path)
            except InputError as error:
                account.add(Note.UNREADABLE, error)
                continue
            if isinstance(recognised, Note):
                rejected[path] = recognised
            else:
                scans.append(recognised)
    rejected |= {scan.main: Note.OTHER for scan in _derived_fa_images(scans, root)}
    scans = [scan for scan in scans if scan.main not in rejected]
    paths = [scan.main.relative_to(root) for scan in scans]
    sources = {path for path in paths if "sourcedata" in path.parts and not identity.bids_id(path)}
    if len(sources) == len(scans):
        return scans, rejected
    account.add(Note.SOURCE, *sorted(sources))
    return [scan for scan, path in zip(scans, paths, strict=True) if path not in sources], rejected


def _by_participant(
    scans: list[Candidate], root: Path, sites: set[Key], account: Account
) -> dict[Key, list[Candidate]]:
    """Return the candidates that belong to each participant, by the participant's key."""
    people: dict[Key, list[Candidate]] = defaultdict(list)
    for scan in scans:
        people[identity.file_key(scan.main.relative_to(root), sites)].append(scan)
    for key in [key for key in people if any((*site, *key) in people for site in sites)]:
        account.add(Note.NO_SITE, *(scan.main.relative_to(root) for scan in people.pop(key)))
    keys_by_folder: dict[Key, list[Key]] = defaultdict(list)
    for key, key_scans in list(people.items()):
        source = (*key[:-1], key[-1].rpartition("_")[0]) if key else key
        raw = people.get(source, []) if source != key else []
        if (
            raw
            and all(scan.rotated for scan in key_scans)
            and not any(scan.rotated for scan in raw)
        ):
            raw += people.pop(key)  # eddy made P1_hifi of P1
        elif (
            key[:-1] and identity.folder_key(key_scans[0].main.parent.relative_to(root)) == key[:-1]
        ):
            keys_by_folder[key[:-1]].append(key)
    for folder, keys in keys_by_folder.items():
        # A scan such as P1/eddy_corrected makes the folder one person's, unless several others
        # in it are more than raw series.
        processed = [
            key for key in keys if any(scan.correction or not scan.volumes for scan in people[key])
        ]
        if folder in people and len(processed) < 2:
            people[folder] += [scan for key in keys for scan in people.pop(key)]
    return people


def _with_bval(scan: Candidate, participant_scans: list[Candidate], tree: Tree) -> Candidate | None:
    """Return eddy's output with the b-values of the series that it was made from.

    The result is None if no one table fits. Any other scan is returned unchanged.
    """
    if not scan.rotated or "bval" in scan.files:
        return scan
    name = identity.without_processing_words(formats.IMAGE_SUFFIX.sub("", scan.main.name))
    beside = [
        path
        for path in tree[scan.main.parent]
        if _BVAL.search(path.name)
        and (not name or identity.without_processing_words(_BVAL.sub("", path.name)) in ("", name))
    ]
    bvalues = {}
    for path in (
        *beside,
        *(candidate.files["bval"] for candidate in participant_scans if "bval" in candidate.files),
    ):
        with suppress(InputError):
            if (values := read_numbers(path)).size == scan.volumes:
                bvalues[path] = tuple(values.flat)
    named_alike = [path for path in bvalues if scan.main.name.startswith(f"{path.stem}_")]
    paths = named_alike or [path for path in bvalues if path in beside] or list(bvalues)
    if len({bvalues[path] for path in paths}) != 1:
        return None
    return replace(scan, files=scan.files | {"bval": paths[0]})


def _naming_keys(people: dict[Key, list[Candidate]], root: Path) -> list[Key]:
    """Return the keys from which the participants' ids are made.

    A file's name is left out where its folder tells more, as in P1/ep2d and P2/ep2d.
    """
    folders = {
        key: identity.folder_key(scans[0].main.parent.relative_to(root))
        for key, scans in people.items()
    }
    folder_counts = Counter(folders.values())
    name_counts = Counter(key[-1:] for key in people)
    cohort_folders = {key[:-1] for key, folder in folders.items() if key and key == folder}
    keys = []
    for key, folder in folders.items():
        is_alone_in_folder = folder and folder == key[:-1] and folder_counts[folder] == 1
        if is_alone_in_folder and (name_counts[key[-1:]] > 1 or folder[:-1] in cohort_folders):
            keys.append(folder)
        elif key and _is_fit_of(f"{key[-1]}_dwi", people[key]):
            keys.append((*key[:-1], f"{key[-1]}_dwi"))
        else:
            keys.append(key)
    return keys


def _is_fit_of(series: str, scans: list[Candidate]) -> bool:
    """Say whether a participant's only scan is a fit that is named after an absent `series`.

    Such a fit takes that series' name as its id, so 007_dwi_L1_DT has the id 007_dwi.
    """
    name = scans[0].main.name
    is_named_so = name.startswith(f"{series}_") and not name.startswith("sub-")
    return is_named_so and len(scans) == 1 and not scans[0].volumes and not says_corrected(name)


def _note_choice(who: str, scans: list[Candidate], root: Path, account: Account) -> None:
    """Note which of a participant's scans was taken, and what is doubtful about it."""
    best = scans[0]
    taken, *not_taken = (str(scan.main.relative_to(root)) for scan in scans)
    if not_taken:
        account.add(Note.CHOSEN, f"{who}: took {taken}, and left {', '.join(not_taken)}")
    for note, applies in (
        (Note.NO_VECTORS, best.fa_alone),
        (Note.STANDARD, best.in_standard_space),
        (Note.OTHER_MODEL, best.other_model),
    ):
        if applies:
            account.add(note, who)
    if best.guessed:
        account.add(Note.FORMAT, f"{who} ({best.format})")
    if best.rotated and not best.main.name.startswith(f"{best.files['bval'].stem}."):
        account.add(Note.BVAL, best.files["bval"].relative_to(root))


def _note_folders_without_scans(
    unused: set[Path],
    people: dict[Key, list[Candidate]],
    root: Path,
    sites: set[Key],
    account: Account,
) -> None:
    """Note the topmost folders that hold no scan, and belong to nobody who has one."""
    with_scans = {
        folder for scans in people.values() for scan in scans for folder in scan.main.parents
    }
    scan_keys = {key[:n] for key in people for n in range(len(key) + 1)}
    scan_keys |= {(*key[:-1], identity.person(key[-1])) for key in people if key}
    accounted_for = {key for key in people if key}
    for folder in sorted(unused):
        relative = folder.relative_to(root)
        is_bids = identity.bids_id(relative)
        key = identity.file_key(relative, sites) if is_bids else identity.folder_key(relative)
        if folder in with_scans or key in scan_keys:
            continue
        if not any(key[: n + 1] in accounted_for for n in range(len(key))):
            account.add(Note.NO_SCAN, relative)
            accounted_for.add(key)
