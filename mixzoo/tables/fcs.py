"""Flow cytometry files, FCS 2.0 to 3.1."""

import io
import struct
import warnings

import numpy as np
import pandas as pd

from .names import unique_names
from .options import Options


def read_fcs(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    """The stored value of every event, in columns named by the channels' ``$PnN``."""
    import flowio  # Only cytometry users pay for the import.

    options.allow_only(set(), "an FCS file")
    unreadable = (ValueError, LookupError, EOFError, NotImplementedError, struct.error)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # Some instruments end the data one byte late. The event count below checks the repair.
            sample = flowio.FlowData(io.BytesIO(content), ignore_offset_error=True, nextdata_offset=0)
    except (flowio.exceptions.FlowIOException, *unreadable) as error:
        raise ValueError(
            f"The FCS file is damaged, cut short or of an unsupported kind ({error})."
        ) from error

    complaints = " ".join(str(warning.message) for warning in caught)
    if sample.events is None or "byte order" in complaints:
        raise ValueError(f"The FCS file stores its events in an unsupported way ({complaints}).")
    values = np.asarray(sample.events, dtype=np.float64)
    if values.size != sample.event_count * sample.channel_count:
        raise ValueError(
            f"The FCS file declares {sample.event_count} events in {sample.channel_count} channels, "
            f"but holds {values.size} values. Export it again."
        )

    notes.append("FCS values are as stored: not compensated, scaled or transformed.")
    if "incorrect data offset" in complaints:
        notes.append("The file's data offset is one byte off; every declared event was read.")
    if int(sample.text.get("nextdata", 0)):
        notes.append("The file holds several data sets; only the first was read.")
    events = values.reshape(sample.event_count, sample.channel_count)
    return pd.DataFrame(events, columns=unique_names(sample.pnn_labels, notes))
