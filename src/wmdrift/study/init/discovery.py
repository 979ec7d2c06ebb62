"""Finding one scan for each participant in a folder."""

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
from wmdrift.study.init.recognition import Candidate, preference, recognise, says_corrected

Tree = dict[Path, list[Path]]  # the files in each folder

_TRACTSEG_IMAGES = ("bundle_segmentations", "endings_segmentations", "TOM")
_FOREIGN = re.compile(r"\.(nrrd|nhdr|mgz|mha|mhd|mnc|head|par)$", re.IGNORECASE)
_BVAL = re.compile(r"(^|[_.])bvals?(\.txt)?$", re.IGNORECASE)
_ROTATED = re.compile(r"rotated.*bvecs?(\.txt)?$|bvecs?.rotated", re.IGNORECASE)


@dataclass(frozen=True)
class Found:
    """A row's id and scan, and its `person` and `session`, which is empty if none is named.

    `key` holds the names in its path that may be the participant's.
    """

    who: str
    person: str
    session: str
    key: Key
    scan: Candidate


def find_scans(root: Path, account: Account, guess_visits: bool = True) -> list[Found]:
    """Return for each participant a tensor, or FA with V1, or a series, or else FA alone."""
    tree = _walk(root, account)
    candidates, left = _candidates(tree, root, account)
    sites, people = _sites(candidates, root), {}
    for key, scans in _by_participant(candidates, root, sites, account).items():
        usable = [whole for one in scans if (whole := _with_bval(one, scans, tree))]
        lost = {one.main for one in scans} - {one.main for one in usable}
        account.add(Note.NO_BVAL, *(path.relative_to(root) for path in sorted(lost)))
        if usable:
            people[key] = usable
    having = Counter(shells for own in people.values() for shells in {one.shells for one in own})
    for scans in people.values():
        scans.sort(key=lambda one: preference(one, root, having[one.shells]))
    # HCP's data is corrected, but not in a lab that has made something better of such a file.
    raw_up_to = any(one.correction == 1 for scans in people.values() for one in scans[1:])
    found, extras = [], Companions([path for files in tree.values() for path in files], root, sites)
    for row in sorted(_rows(people, root, guess_visits, account), key=lambda row: row.who):
        scans = people[row.key]
        _note_choice(row.who, scans, root, account)
        if scans[0].volumes:
            account.add(Note.CORRECTED if scans[0].correction > raw_up_to else Note.RAW, row.who)
        files = scans[0].files | extras.of(scans[0], row.key)
        found.append(replace(row, scan=replace(scans[0], files=files)))
    found = _unshared(found, root, account)
    used = {path for one in (*candidates, *(f.scan for f in found)) for path in one.files.values()}
    _note_barren_folders(tree.keys() - {path.parent for path in used}, people, root, sites, account)
    for path, note in left.items():
        account.add(note, *[path.relative_to(root)] * (path not in used))
    rows = Counter(one.person for one in found)
    account.add(Note.SESSIONS, *(f"{who} ({n} rows)" for who, n in sorted(rows.items()) if n > 1))
    return found


def _rows(
    people: dict[Key, list[Candidate]], root: Path, guess_visits: bool, account: Account
) -> Iterator[Found]:
    """Give each scan its id, its person and its session."""
    split = visits.split(_naming_keys(people, root), guess_visits)
    persons = list(dict.fromkeys(visit.person for visit in split))
    names, ids = dict(zip(persons, identity.distinct(persons), strict=True)), Counter[str]()
    ends = Counter(person[-1] for person in persons if person)
    account.add(Note.NAMESAKES, *(f"{name} ({n} rows)" for name, n in ends.items() if n > 1))
    for (key, scans), visit in zip(people.items(), split, strict=True):
        who = names[visit.person] + visit.tail
        ids[who.casefold()] += 1
        if (count := ids[who.casefold()]) > 1:
            who += f"_{count}"
        yield Found(who, names[visit.person], visit.session, key, scans[0])


def _sites(scans: list[Candidate], root: Path) -> set[Key]:
    """Return the BIDS datasets in a folder, if one id means different people in them.

    That is so if two of them have tables of their own, or hold the id's scans at the same stage.
    Otherwise they are the stages of one dataset's processing.
    """
    seen: dict[object, set[Key]] = defaultdict(set)
    tables: dict[Key, bytes] = {}
    for one in scans:
        relative = one.main.relative_to(root)
        if (who := identity.bids_id(relative)) and (site := identity.dataset(relative)):
            stage = next(iter(one.files)), one.correction, one.in_standard_space, one.other_model
            seen[who, stage].add(site)
            seen[who].add(site)
            if site not in tables:
                tables[site] = _own_table(one.main, root)
    for key, sites in seen.items():
        told = sites if isinstance(key, tuple) else {tables[site] for site in sites} - {b""}
        if len(told) > 1:
            return set(tables)
    return set()


def _own_table(scan: Path, root: Path) -> bytes:
    """Return the start of the nearest table of participants between a scan and `root`."""
    folders = scan.parents[: len(scan.relative_to(root).parts) - 1]
    for path in (path for folder in folders for path in sorted(folder.glob("participants.*sv"))):
        with suppress(OSError), path.open("rb") as stream:
            return stream.read(2**16)
    return b""


def _unshared(found: list[Found], root: Path, account: Account) -> list[Found]:
    """Take from namesakes the bundles that could be either's."""
    pairs = {(path, one.person) for one in found for path in one.scan.files.values()}
    counts = Counter(path for path, _ in pairs if formats.STREAMLINE_SUFFIX.search(path.name))
    account.add(Note.WHOSE, *sorted(path.relative_to(root) for path, n in counts.items() if n > 1))
    kept = ({c: p for c, p in one.scan.files.items() if counts[p] < 2} for one in found)
    return [replace(f, scan=replace(f.scan, files=own)) for f, own in zip(found, kept, strict=True)]


def _walk(root: Path, account: Account) -> Tree:
    def skip(folder: str, reason: str | None) -> None:
        account.add(Note.UNSEARCHED, f"{os.path.relpath(folder, root)} ({reason})")

    def refused(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            skip(error.filename, error.strerror)

    tree: Tree = {}
    seen: set[str] = set()
    for parent, folders, files in os.walk(root, onerror=refused, followlinks=True):
        again = os.path.realpath(parent) in seen
        if again or ".wmdrift" in folders or (seen and ".snakemake" in folders):
            skip(parent, "searched under another name" if again else "a workflow's results")
            folders.clear()
            continue
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in {"FA", "stats"}.intersection(folders) if _is_tbss(Path(parent)) else ():
            skip(str(Path(parent, name)), "made by TBSS from origdata")
            folders.remove(name)
        if "bundle_segmentations" in folders:  # TractSeg's images of each bundle are no scans
            folders[:] = [name for name in folders if name not in _TRACTSEG_IMAGES]
        tree[Path(parent)] = [Path(parent, n) for n in sorted(files) if not n.startswith(".")]
    return tree


def _is_tbss(folder: Path) -> bool:
    stems = (formats.IMAGE_SUFFIX.sub("", path.name) for path in folder.glob("origdata/*"))
    return any(
        (folder / f"FA/{stem}_FA.nii{end}").exists() for stem in stems for end in (".gz", "")
    )


def _strays(scans: list[Candidate], root: Path) -> list[Candidate]:
    """Return the lone FA images that were made from a person's scan, such as P1/reg/warped_FA."""
    keys = [identity.file_key(one.main.relative_to(root)) for one in scans]
    known = set(keys)
    fitted = {key[-1] for key, one in zip(keys, scans, strict=True) if key and not one.fa_alone}
    return [
        one
        for key, one in zip(keys, scans, strict=True)
        if one.fa_alone and key
        if any(key[:n] in known for n in range(1, len(key)))
        or (key[-1].rpartition("_")[0] in fitted and identity.person(key[-1]) == key[-1])
    ]


def _candidates(
    tree: Tree, root: Path, account: Account
) -> tuple[list[Candidate], dict[Path, Note]]:
    """Return every image that could be a participant's scan, and why each other file is none."""
    scans, left = [], {}
    for path in (path for files in tree.values() for path in files):
        if _FOREIGN.search(path.name):
            account.add(Note.UNREADABLE, f"{path.relative_to(root)}: convert it to NIfTI.")
        elif _ROTATED.search(path.name):
            left[path] = Note.ROTATED
        elif formats.STREAMLINE_SUFFIX.search(path.name):
            left[path] = Note.OTHER
        elif formats.IMAGE_SUFFIX.search(path.name):
            try:
                one = recognise(path)
            except InputError as error:
                account.add(Note.UNREADABLE, error)
                continue
            if isinstance(one, Note):
                left[path] = one
            else:
                scans.append(one)
    left |= {one.main: Note.OTHER for one in _strays(scans, root)}
    scans = [one for one in scans if one.main not in left]
    paths = [one.main.relative_to(root) for one in scans]
    sources = {path for path in paths if "sourcedata" in path.parts and not identity.bids_id(path)}
    if len(sources) == len(scans):
        return scans, left
    account.add(Note.SOURCE, *sorted(sources))
    return [one for one, path in zip(scans, paths, strict=True) if path not in sources], left


def _by_participant(
    scans: list[Candidate], root: Path, sites: set[Key], account: Account
) -> dict[Key, list[Candidate]]:
    people: dict[Key, list[Candidate]] = defaultdict(list)
    for one in scans:
        people[identity.file_key(one.main.relative_to(root), sites)].append(one)
    for key in [key for key in people if any((*site, *key) in people for site in sites)]:
        account.add(Note.NO_SITE, *(one.main.relative_to(root) for one in people.pop(key)))
    inside: dict[Key, list[Key]] = defaultdict(list)
    for key, own in list(people.items()):
        source = (*key[:-1], key[-1].rpartition("_")[0]) if key else key
        raw = people.get(source, []) if source != key else []
        if raw and all(one.rotated for one in own) and not any(one.rotated for one in raw):
            raw += people.pop(key)  # eddy made P1_hifi of P1
        elif key[:-1] and identity.folder_key(own[0].main.parent.relative_to(root)) == key[:-1]:
            inside[key[:-1]].append(key)
    for place, keys in inside.items():
        # A scan such as P1/eddy_corrected makes the folder one person's, unless several others
        # in it are more than raw series.
        processed = [k for k in keys if any(one.correction or not one.volumes for one in people[k])]
        if place in people and len(processed) < 2:
            people[place] += [one for key in keys for one in people.pop(key)]
    return people


def _with_bval(one: Candidate, own: list[Candidate], tree: Tree) -> Candidate | None:
    """Give eddy's output the b-values of the series that it was made from, if that is clear."""
    if not one.rotated or "bval" in one.files:
        return one
    name = identity.bare(formats.IMAGE_SUFFIX.sub("", one.main.name))
    beside = [
        path
        for path in tree[one.main.parent]
        if _BVAL.search(path.name)
        and (not name or identity.bare(_BVAL.sub("", path.name)) in ("", name))
    ]
    fitting = {}
    for path in (*beside, *(other.files["bval"] for other in own if "bval" in other.files)):
        with suppress(InputError):
            if (values := read_numbers(path)).size == one.volumes:
                fitting[path] = tuple(values.flat)
    alike = [path for path in fitting if one.main.name.startswith(f"{path.stem}_")]
    paths = alike or [path for path in fitting if path in beside] or list(fitting)
    if len({fitting[path] for path in paths}) != 1:
        return None
    return replace(one, files=one.files | {"bval": paths[0]})


def _naming_keys(people: dict[Key, list[Candidate]], root: Path) -> list[Key]:
    """Leave out a file's name where its folder tells more, as in P1/ep2d and P2/ep2d."""
    places = {
        key: identity.folder_key(scans[0].main.parent.relative_to(root))
        for key, scans in people.items()
    }
    sharing, names = Counter(places.values()), Counter(key[-1:] for key in people)
    cohorts = {key[:-1] for key, place in places.items() if key and key == place}
    keys = []
    for key, place in places.items():
        alone = place and place == key[:-1] and sharing[place] == 1
        if alone and (names[key[-1:]] > 1 or place[:-1] in cohorts):
            keys.append(place)
        elif key and _is_fit_of(f"{key[-1]}_dwi", people[key]):
            keys.append((*key[:-1], f"{key[-1]}_dwi"))
        else:
            keys.append(key)
    return keys


def _is_fit_of(series: str, scans: list[Candidate]) -> bool:
    """Tell a lone fit such as 007_dwi_L1_DT, whose id is the name of its absent series."""
    name = scans[0].main.name
    named = name.startswith(f"{series}_") and not name.startswith("sub-")
    return named and len(scans) == 1 and not scans[0].volumes and not says_corrected(name)


def _note_choice(who: str, scans: list[Candidate], root: Path, account: Account) -> None:
    first = scans[0]
    taken, *left = (str(one.main.relative_to(root)) for one in scans)
    if left:
        account.add(Note.CHOSEN, f"{who}: took {taken}, and left {', '.join(left)}")
    for note, applies in (
        (Note.NO_VECTORS, first.fa_alone),
        (Note.STANDARD, first.in_standard_space),
        (Note.OTHER_MODEL, first.other_model),
    ):
        if applies:
            account.add(note, who)
    if first.guessed:
        account.add(Note.FORMAT, f"{who} ({first.format})")
    if first.rotated and not first.main.name.startswith(f"{first.files['bval'].stem}."):
        account.add(Note.BVAL, first.files["bval"].relative_to(root))


def _note_barren_folders(
    unused: set[Path],
    people: dict[Key, list[Candidate]],
    root: Path,
    sites: set[Key],
    account: Account,
) -> None:
    """Name the topmost folders that hold no scan, and belong to nobody who has one."""
    fruitful = {folder for scans in people.values() for one in scans for folder in one.main.parents}
    known = {key[:n] for key in people for n in range(len(key) + 1)}
    known |= {(*key[:-1], identity.person(key[-1])) for key in people if key}
    settled = {key for key in people if key}
    for folder in sorted(unused):
        relative = folder.relative_to(root)
        is_bids = identity.bids_id(relative)
        key = identity.file_key(relative, sites) if is_bids else identity.folder_key(relative)
        if folder in fruitful or key in known:
            continue
        if not any(key[: n + 1] in settled for n in range(len(key))):
            account.add(Note.NO_SCAN, relative)
            settled.add(key)
