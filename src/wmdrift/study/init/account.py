"""Collect and format the account of what `init` took, guessed and left out."""

import textwrap
from enum import Enum
from itertools import accumulate

_MIN_SHOWN = 3  # items under each heading of a brief account; more are shown if they fit a line
_LINE_WIDTH = 80  # characters of the items that are shown on one line
_MAX_LINE_WIDTH = 98  # characters with the count of the rest; at this width, items get a line each
_MAX_ITEM_LENGTH = 300  # characters


class Note(Enum):
    """These are the headings of an account, in order. Each gives the cause and any fix."""

    CORRECTED = "Corrected series taken"
    RAW = "Raw series taken, to judge by their names. Correct or exclude any that are raw"
    CHOSEN = "Several scans of one participant. To use another, change the sheet"
    BVAL = "eddy writes no b-values, so these were taken. Check 'bval'"
    STANDARD = "Taken though in a standard space. Give the scan in its own space, if you have it"
    OTHER_MODEL = (
        "Taken though from a fit with kurtosis or free water, whose FA is not the tensor's"
    )
    FORMAT = "Formats that are guesses. Check 'format'"
    COMPANIONS = "Further files taken, by their names. Check these columns"
    SESSIONS = "Sessions became rows, which the tests join by 'person'. Check that column"
    NAMESAKES = "One name in several folders became separate rows. If it is one person, keep one"
    SHARED_BUNDLES = "Bundles left, as they fit several people. Name them in the sheet"
    NO_SCAN = "Folders with no usable scan"
    NO_VECTORS = (
        "FA alone, so no test of orientation. Put V1 or the tensor beside it, if you have it"
    )
    NO_TABLE = "Left, as series with no gradient table. Put a .bval and .bvec of its name beside it"
    NO_BVAL = "Left, as no one table of b-values fits. Put a .bval of its name beside it"
    PART = "Left, as the phase or the imaginary part of a series"
    NO_SITE = "Left, as several sites have this id and the path names none. Add it to the sheet"
    SHORT = "Left, as series with too few volumes for a tensor"
    ROTATED = "Rotated vectors that go by no series' name. Name them in 'bvec' if they apply"
    SOURCE = "Left, as source data. Add a row for anyone who has no other scan"
    UNREADABLE = "Left, as unreadable"
    UNSEARCHED = "Folders not searched"
    OTHER = "Other images, not used"
    OTHER_PROFILES = "Tables of profiles not used, as others have the same ids and measures"
    PROFILE_MEASURE = "TractSeg's tables name no measure, so FA is assumed. Or rename it profile_md"
    TABLE = "Columns copied"
    BAD_TABLE = "No groups or covariates were taken from"
    OTHER_TABLE = "Tables not read. Copy what you need from them into the sheet"
    DROPPED = "Columns not copied. Rename any that is a covariate, and copy it into the sheet"
    RESPELT = "Ids matched though spelt differently"
    AMBIGUOUS = "Ids not matched, as the match is ambiguous. Fill in their cells"
    NO_ROW = "Scans with no row in the table. Fill in their cells"
    NO_VISIT = "Visits with no row of their own, which got only their person's lasting values"
    SAME_AT_ALL_VISITS = (
        "Copied to every visit of a person, so these are not the values at each visit"
    )
    UNMATCHED_ROW = "In the table, but matched to no scan"
    COLUMN_GROUPS = "Groups taken from another column. Check 'group'"
    FOLDER_GROUPS = "Groups guessed from folders. Check 'group'"
    FOLDER_SITES = "Sites guessed from folders. Check 'site', and put it in the formula"
    IMMATURE = "Settings fitted to the brains, which are not those of adults"
    FIXELS = "The series can tell crossing fibres apart. To test each fibre on its own"
    NO_GROUP = "No group was found, so it is 'all'. Fill in 'group'"
    EXCLUDED = "Excluded, as no group was found. Fill in 'group', and clear 'exclude'"
    FEW_VALUES = "Columns that could be the groups. Copy one to 'group', or put it in the formula"
    WARNING = "Warnings"


class Account:
    """An account collects items, such as ids and paths, under their headings."""

    def __init__(self) -> None:
        self._items: dict[Note, dict[str, None]] = {note: {} for note in Note}

    def add(self, note: Note, *items: object) -> None:
        """Add each item under a heading, once, as printable text on one line."""
        printable = (str(item).encode(errors="replace").decode() for item in items)
        self._items[note].update(dict.fromkeys(" ".join(text.split()) for text in printable))

    def items(self, note: Note) -> list[str]:
        return list(self._items[note])

    def full(self) -> str:
        """Return the text of the account with all of its items."""
        return "".join(_section(note, [*items], len(items)) for note, items in self._items.items())

    def brief(self) -> str:
        """Return the text of the account with each heading's count and first few items."""
        return "".join(
            _section(note, _first_items([*items]), len(items))
            for note, items in self._items.items()
        )


def _first_items(items: list[str]) -> list[str]:
    """Return the first few items, or as many as fit a line. Very long items are shortened."""
    ends = accumulate(len(item) + len(", ") for item in items)
    fitting = sum(end <= _LINE_WIDTH for end in ends)
    return [textwrap.shorten(item, _MAX_ITEM_LENGTH) for item in items[: max(fitting, _MIN_SHOWN)]]


def _section(note: Note, shown: list[str], count: int) -> str:
    """Return a heading with the `shown` ones of its `count` items, or nothing if it has none."""
    if not count:
        return ""
    if count > len(shown):
        shown = [*shown, f"and {count - len(shown):,} more"]
    line = ", ".join(shown)
    lines = [line] if len(line) < _MAX_LINE_WIDTH else shown
    return f"{note.value} ({count:,}):\n" + "".join(f"  {text}\n" for text in lines)
