"""Counts in messages, with their nouns in the right number."""


def plural(noun: str, count: int) -> str:
    """The form of a regular `noun` that goes with `count`: "step" for 1, and "steps" otherwise."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """A count and its noun, such as "1 step" or "10,000 samples"."""
    return f"{count:,} {plural(noun, count)}"
