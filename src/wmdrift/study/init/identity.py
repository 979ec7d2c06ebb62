"""Infer whose scan a file is, from its name and its folders."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path

from wmdrift.io import bids, formats

Key = tuple[str, ...]  # the folders and the file name that tell one row from another

_PROCESSING_WORDS = (  # of what a file holds, how it was acquired and what was done to it
    r"([LNR]T?\d_)?DT|dti(fit)?|tensors?|dtitk|fa|dwi|dmri|diff(usion)?|data|images|"
    r"run[_-]?\d+|(?-i:b([5-9]|\d\d)00)|dirs?[_-]?\d+|\d+dirs?|"
    r"raw|orig(inal)?|(un|pre)?proc(essed|essing)?|eddy|topup|(un|bias)?corr(ected)?|unwarped|"
    r"denoised?|degibbs(ed)?|unringed|unbiased|upsampled|merged|tortoise|final|temp|"
    r"tractseg(_output)?|dki|kurtosis|fwdti"
)
_SHORT_WORDS = (
    r"AP|PA|LR|RL|(?<!follow.)up|down|ecc?|moco|den|unr|bias|[37]T|"  # alone, they may be initials
    r"MNI(152)?|std|standard|warped|native|fwe?|ph|phase|real|imag(inary)?|mag|MRI?"
)
_PROCESSING_SUFFIX = re.compile(
    rf"((^|[_. -]|__)({_PROCESSING_WORDS})|[_. -]({_SHORT_WORDS}))$", re.IGNORECASE
)
_DSI_STUDIO = re.compile(r"\.(nii|src|sz|fib|fz|gqi|qsdr)\..*", re.IGNORECASE)  # its suffixes
_PROCESSING_PREFIX = re.compile(r"^(eddy|corrected|unwarped|preproc|fa)[_.-]", re.IGNORECASE)
STALE = re.compile(r"(.*[_-])?(backup|bak|copy)|.+[_-](old|prev(ious)?)", re.IGNORECASE)
_GENERIC_FOLDER = re.compile(
    r"|t1w|[37]t|anat|code|scans|subjects|nifti|bids|rawdata|sourcedata|derivatives|"
    r"origdata|(my)?tbss|fsl|mrtrix3?|dipy|qsiprep|qsirecon.*|(py)?afq|dsi.?studio|.+[_-]new|"
    + STALE.pattern,
    re.IGNORECASE,
)
VISIT = r"(ses-[^_]+|(ses|session|visit|tp|timepoint|wave)[_-]?\d+|baseline|follow[_-]?up\d*)"
STAGE = r"(pre|post)(_?(op|tx|treatment|test))?|bl|fu\d*|retest|rescan"  # likely visits
_SESSION = re.compile(rf"(^|[_-]){VISIT}$", re.IGNORECASE)


def without_processing_words(name: str) -> str:
    """Return a name without the words that describe its processing: P1 for P1_dwi_eddy."""
    name = _DSI_STUDIO.sub("", name)
    while (shorter := _PROCESSING_PREFIX.sub("", _PROCESSING_SUFFIX.sub("", name))) != name:
        name = shorter
    return name


def person(who: str) -> str:
    """Return an id without its session."""
    return _SESSION.sub("", who) or who


def bids_id(relative: Path) -> str | None:
    """Return the subject and session that a path's BIDS entities give, as in sub-01_ses-2.

    Without a session, the first word after the subject that names a visit takes its place. The
    result is None if the path names no subject.
    """
    entities: dict[str, str] = {}
    for part in relative.parts:
        entities |= bids.entities(part)
    if not entities.get("sub", "")[:1].isalnum():
        return None
    if entities.get("ses"):
        return f"sub-{entities['sub']}_ses-{entities['ses']}"
    later_words = re.split(r"[_/.]", relative.as_posix().partition(f"sub-{entities['sub']}")[2])
    visit_words = [
        word for word in later_words if re.fullmatch(f"{VISIT}|{STAGE}", word, re.IGNORECASE)
    ]
    return "_".join([f"sub-{entities['sub']}", *visit_words[:1]])


def dataset_key(relative: Path) -> Key:
    """Return the folders above a BIDS subject's that may name a site or a group."""
    above = takewhile(lambda name: "sub" not in bids.entities(name), relative.parts[:-1])
    return folder_key(Path(*takewhile(lambda name: name != "derivatives", above)))


def folder_key(relative: Path) -> Key:
    """Return the folders that may name a group or a person, which dwi/ and derivatives/ do not."""
    key: Key = ()
    for name in map(without_processing_words, relative.parts):
        if not _GENERIC_FOLDER.fullmatch(name):
            key = _extended_key(key, name)
    return key


def file_key(relative: Path, sites: Collection[Key] = ()) -> Key:
    """Return the key of the scan that a file belongs to.

    `sites` are the datasets that each number their BIDS subjects for themselves.
    """
    if who := bids_id(relative):
        names = set(map(without_processing_words, relative.parts))
        enclosing_sites = (site for site in sites if set(site) <= names)
        return (*max(enclosing_sites, key=len, default=()), who)
    folders = folder_key(relative.parent)
    name = without_processing_words(formats.IMAGE_SUFFIX.sub("", relative.name))
    if folders and name in ("AP", "PA", "LR", "RL"):  # a direction of phase encoding
        return folders
    return _extended_key(folders, name)


def _extended_key(key: Key, name: str) -> Key:
    """Return a key with one more name, unless that name is empty or repeats the last.

    The name of a session is joined to the last name.
    """
    if not name or (key and name.casefold() in (key[-1].casefold(), person(key[-1]).casefold())):
        return key
    if key and _SESSION.fullmatch(name):
        return (*key[:-1], f"{key[-1]}_{name}")
    return (*key, name)


def distinct_names(keys: list[Key]) -> list[str]:
    """Return a name for each key: its last part, with as many earlier ones as tell it apart."""
    names = [key[-1] if key else "scan" for key in keys]
    for depth in range(2, max(map(len, keys), default=0) + 1):
        counts = Counter(name.casefold() for name in names)
        names = [
            ("_".join(key[-depth:]) or name) if counts[name.casefold()] > 1 else name
            for key, name in zip(keys, names, strict=True)
        ]
    return names
