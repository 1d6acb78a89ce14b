"""The values of `record`. Each is one file here, and one line below."""

from sweep.measurements.extra import Extra
from sweep.measurements.extras import curves, tail, trace

EXTRAS: dict[str, Extra] = {
    "curves": curves.EXTRA,
    "tail": tail.EXTRA,
    "trace": trace.EXTRA,
}
