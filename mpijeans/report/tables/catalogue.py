"""What a report says of a catalogue as a whole: its skipped systems, and its dispersions beside the published ones."""

from collections import defaultdict
from collections.abc import Mapping

from mpijeans.engine import Record


def describe_skipped(skipped: Mapping[str, str]) -> list[str]:
    """A line for each reason for which systems are skipped, with their names."""
    by_reason = defaultdict(list)
    for name, reason in skipped.items():
        by_reason[reason.replace(f'the name "{name}"', "its name")].append(name)
    return [f"Skipped ({len(names)}): {', '.join(names)}. For each, {reason}" for reason, names in by_reason.items()]


def published_dispersion(published: Record) -> str | None:
    if published["dispersion"] is not None:
        return f"{published['dispersion']:g} +{published['dispersion_up']:g} -{published['dispersion_down']:g}"
    return published["dispersion_limit"] and f"< {published['dispersion_limit']:g}"
