"""These functions give a peer its best chance: its default, and the best of a few settings."""


def rows(case, who, scores):
    """Return a benchmark's rows for one program's scores in one case."""
    return [(case, f"{who} {quantity}", value) for quantity, value in scores.items()]


def least_error(scores):
    """Return a merit that is highest for the least error in mm."""
    return -scores["mm"]


def sweep(case, peer, run, settings, merit):
    """Yield the scores of `run(setting)` for each setting, of which the first is the default.

    The best has the highest `merit(scores)`. It and the default are marked in the rows, and are
    returned, for cases that cost too much to sweep anew.
    """
    scores_by_setting = {setting: run(setting) for setting in settings}
    marked = {
        "default": settings[0],
        "best": max(scores_by_setting, key=lambda setting: merit(scores_by_setting[setting])),
    }
    for setting, scores in scores_by_setting.items():
        marks = [mark for mark, chosen in marked.items() if chosen == setting]
        yield from rows(case, f"{peer} ({'; '.join([str(setting), *marks])})", scores)
    return list(dict.fromkeys(marked.values()))
