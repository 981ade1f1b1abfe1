"""The channels in which a cytometer, or a program after it, counts, times or flags its events."""

import re

_COUNTER = re.compile(
    r"(?:absolute|original|orig)?(?:event|cell)(?:#|id|index|idx|no|nr|num|number|count|counter)"
    r"|events?|index|(?:computed|elapsed|acquisition)time|time(?:[lm]sw|stamp)?|doublets?"
)


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(re.sub(r"[ _.-]", "", name).lower()))
