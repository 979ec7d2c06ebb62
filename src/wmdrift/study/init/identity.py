"""Whose scan a file is, to judge by its name and its folders."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path

from wmdrift.io import bids, formats

Key = tuple[str, ...]  # the folders and the file name that tell one row from another

_WORDS = (  # of what a file holds, how it was acquired and what was done to it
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
_ENDING = re.compile(rf"((^|[_. -]|__)({_WORDS})|[_. -]({_SHORT_WORDS}))$", re.IGNORECASE)
_DSI_STUDIO = re.compile(r"\.(nii|src|sz|fib|fz|gqi|qsdr)\..*", re.IGNORECASE)  # its steps
_BEGINNING = re.compile(r"^(eddy|corrected|unwarped|preproc|fa)[_.-]", re.IGNORECASE)
STALE = re.compile(r"(.*[_-])?(backup|bak|copy)|.+[_-](old|prev(ious)?)", re.IGNORECASE)
_GENERIC = re.compile(
    r"|t1w|[37]t|anat|code|scans|subjects|nifti|bids|rawdata|sourcedata|derivatives|"
    r"origdata|(my)?tbss|fsl|mrtrix3?|dipy|qsiprep|qsirecon.*|(py)?afq|dsi.?studio|.+[_-]new|"
    + STALE.pattern,
    re.IGNORECASE,
)
VISIT = r"(ses-[^_]+|(ses|session|visit|tp|timepoint|wave)[_-]?\d+|baseline|follow[_-]?up\d*)"
STAGE = r"(pre|post)(_?(op|tx|treatment|test))?|bl|fu\d*|retest|rescan"  # likely visits
_SESSION = re.compile(rf"(^|[_-]){VISIT}$", re.IGNORECASE)


def bare(name: str) -> str:
    """Return what is left of a name without the words of its processing: P1 of P1_dwi_eddy."""
    name = _DSI_STUDIO.sub("", name)
    while (shorter := _BEGINNING.sub("", _ENDING.sub("", name))) != name:
        name = shorter
    return name


def person(who: str) -> str:
    """Return an id without its session."""
    return _SESSION.sub("", who) or who


def bids_id(relative: Path) -> str | None:
    """Return the subject and session that a path's entities give, as in sub-01_ses-2."""
    named: dict[str, str] = {}
    for part in relative.parts:
        named |= bids.entities(part)
    if not named.get("sub", "")[:1].isalnum():
        return None
    if named.get("ses"):
        return f"sub-{named['sub']}_ses-{named['ses']}"
    after = re.split(r"[_/.]", relative.as_posix().partition(f"sub-{named['sub']}")[2])
    visit = [word for word in after if re.fullmatch(f"{VISIT}|{STAGE}", word, re.IGNORECASE)]
    return "_".join([f"sub-{named['sub']}", *visit[:1]])


def dataset(relative: Path) -> Key:
    """Return the folders above a BIDS subject's that may name a site or a group."""
    above = takewhile(lambda name: "sub" not in bids.entities(name), relative.parts[:-1])
    return folder_key(Path(*takewhile(lambda name: name != "derivatives", above)))


def folder_key(relative: Path) -> Key:
    """Return the folders that may name a group or a person, as dwi/ and derivatives/ do not."""
    key: Key = ()
    for name in map(bare, relative.parts):
        key = key if _GENERIC.fullmatch(name) else _extended(key, name)
    return key


def file_key(relative: Path, sites: Collection[Key] = ()) -> Key:
    """`sites` are the datasets that each number their BIDS subjects for themselves."""
    if who := bids_id(relative):
        own = (site for site in sites if set(site) <= set(map(bare, relative.parts)))
        return (*max(own, key=len, default=()), who)
    place, name = folder_key(relative.parent), bare(formats.IMAGE_SUFFIX.sub("", relative.name))
    return place if place and name in ("AP", "PA", "LR", "RL") else _extended(place, name)


def _extended(key: Key, name: str) -> Key:
    if not name or (key and name.casefold() in (key[-1].casefold(), person(key[-1]).casefold())):
        return key
    if key and _SESSION.fullmatch(name):
        return (*key[:-1], f"{key[-1]}_{name}")
    return (*key, name)


def distinct(keys: list[Key]) -> list[str]:
    """Name people by the ends of their keys, and by as much more as tells them apart."""
    names = [key[-1] if key else "scan" for key in keys]
    for depth in range(2, max(map(len, keys), default=0) + 1):
        counts = Counter(name.casefold() for name in names)
        names = [
            "_".join(key[-depth:]) or name if counts[name.casefold()] > 1 else name
            for key, name in zip(keys, names, strict=True)
        ]
    return names
