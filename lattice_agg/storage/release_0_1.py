"""The settings in the files of release 0.1.0, which stored no identity of the model."""

from lattice_agg.base.types import Settings

CATALOGUE = "catalogue "  # begins the identity of a catalogue model on a space
ADDED_SINCE = ("identity", "start_identity", "lasts")
DROPPED_SINCE = ("model_source", "model_probe")
STARTS_FINGERPRINTED = 4
LEFT_OUT = {
    "AgeClasses": "its kind of recruitment",
    "Linear": "its matrices or its fast part",
    "SlowFastAge": "its rates",
    "AggregatedAge": "its rates",
}


def comparable(before: Settings, now: Settings) -> tuple[Settings, Settings]:
    """Both, less the settings that only one of their releases writes."""
    skipped = {*DROPPED_SINCE, *(name for name in ADDED_SINCE if name not in before)}
    less = lambda settings: {name: v for name, v in settings.items() if name not in skipped}
    return less(before), less(now)


def unknown(kind: str, before: Settings, now: Settings) -> str | None:
    """What the earlier settings leave open, so that equal ones need not mean equal work."""
    if "identity" in before or "identity" not in now:
        return None
    on_space = "model_probe" in before
    if "model_source" in before or (on_space and not now["identity"].startswith(CATALOGUE)):
        return "all that your own model depends on"
    if before["model"] in LEFT_OUT:
        return LEFT_OUT[before["model"]]
    if before["model"] == "SlowFastMatrix" and "seed" in before:
        return "the chances of its environments"
    many = kind == "threshold" or (before.get("members") or 1) > STARTS_FINGERPRINTED
    if many and str(before.get("start")).startswith("function"):
        return "which start function drew its members"
    return None
