"""Run the program written against the last release, which lies beside the checkout.

It compares the pieces of Anderson-Rubin sets as text, so their last digit, which depends on the
processor's BLAS kernel, would decide. Here they are compared as numbers, at its own tolerance.
"""

import importlib.util
import re
import sys

spec = importlib.util.spec_from_file_location("released", sys.argv.pop(1))
assert spec is not None and spec.loader is not None
released = importlib.util.module_from_spec(spec)
spec.loader.exec_module(released)
same_frames = released.same


def with_numbers(frame: dict[str, list]) -> dict[str, list]:
    if "intervals" not in frame:
        return frame
    ends = re.findall(r"-?inf|[-+.\de]+", " ".join(frame["intervals"]))
    return frame | {"intervals": [float(end) for end in ends]}


released.same = lambda old, new, rtol: same_frames(with_numbers(old), with_numbers(new), rtol)
sys.exit(released.main())
