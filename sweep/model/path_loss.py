"""The mean gain between a UE and the base station."""

import numpy as np

from sweep.model.scenario import Radio


def path_gain_db(radio: Radio, distances: np.ndarray) -> np.ndarray:
    """[ue] a power law of the distance in metres."""
    return radio.reference_gain_db - 10 * radio.path_loss_exponent * np.log10(distances)
