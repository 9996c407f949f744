"""Why an observation takes no part in an inversion. Flag names and bits never change."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools
from airshed_core.flags import Flags


class ObservationFlag(Flags):
    MISSING = 1 << 0
    FLAGGED_IN_FILE = 1 << 1
    NOT_SELECTED = 1 << 2
    NO_FOOTPRINT = 1 << 3
    NO_BACKGROUND = 1 << 4
    NO_ERROR = 1 << 5
    NO_SENSITIVITY = 1 << 6
    WITHHELD = 1 << 7
    BACKGROUND_RENORMALISED = 1 << 8
    OUTSIDE_INVENTORY = 1 << 9
    SHORT_FOOTPRINT = 1 << 10
    BACKGROUND_SITE = 1 << 11
    DUPLICATE = 1 << 12
    FOOTPRINT_TOO_SHORT = 1 << 13


REJECTING = (
    ObservationFlag.MISSING
    | ObservationFlag.FLAGGED_IN_FILE
    | ObservationFlag.NOT_SELECTED
    | ObservationFlag.NO_FOOTPRINT
    | ObservationFlag.NO_BACKGROUND
    | ObservationFlag.NO_ERROR
    | ObservationFlag.NO_SENSITIVITY
    | ObservationFlag.BACKGROUND_SITE
    | ObservationFlag.DUPLICATE
    | ObservationFlag.FOOTPRINT_TOO_SHORT
)
MEANINGS = {
    ObservationFlag.MISSING: "It has no value. Rejects.",
    ObservationFlag.FLAGGED_IN_FILE: "Its own file marks it as not to be used. Rejects.",
    ObservationFlag.NOT_SELECTED: "A filter of the case leaves it out. Rejects.",
    ObservationFlag.NO_FOOTPRINT: "No footprint has its place, height and time. Rejects.",
    ObservationFlag.NO_BACKGROUND: "The background is not known for it. Rejects.",
    ObservationFlag.NO_ERROR: "Its error is missing or zero. Rejects.",
    ObservationFlag.NO_SENSITIVITY: "A category's ready-made column has no value for it. Rejects.",
    ObservationFlag.WITHHELD: "It was kept out of the fit, to test the result.",
    ObservationFlag.BACKGROUND_RENORMALISED: "Some particles ended where the curtain has no value.",
    ObservationFlag.OUTSIDE_INVENTORY: "Over a tenth of its footprint lies outside an inventory.",
    ObservationFlag.SHORT_FOOTPRINT: "Its footprint's file says that the run was cut short.",
    ObservationFlag.BACKGROUND_SITE: "It is from the station that gives the background. Rejects.",
    ObservationFlag.DUPLICATE: "An earlier file covers the same inlet and time. Rejects.",
    ObservationFlag.FOOTPRINT_TOO_SHORT: "Its footprint was cut too soon to be used. Rejects.",
}


def is_usable(observations: pd.DataFrame) -> Bools:
    return np.asarray(observations["flag"].to_numpy() & int(REJECTING) == 0)
