"""Whether a discipline without a Jacobian is too rough for differences."""

import numpy as np

from levelwise.evaluation.accuracy import OutputAccuracy
from levelwise.evaluation.derivatives.differences import FORWARD_STEP
from levelwise.evaluation.derivatives.fitted_differences import CHECK_STEPS, Differencer
from levelwise.evaluation.derivatives.noise import LENGTHS, spoils_differences
from levelwise.evaluation.derivatives.probing import Probing, Site
from levelwise.formulation.block import Block
from levelwise.methods.multilevel.models.sampled.fit import count_fits, is_affordable
from levelwise.numerics.arrays import row_maxima


def may_be_sampled(block: Block) -> bool:
    return not block.description.jacobian and is_affordable(len(block.columns), count_fits(block))


def shows_rounding(site: Site, accuracy: OutputAccuracy) -> Probing[bool]:
    """Whether some output keeps to few digits as the inputs move. Differences would make the same first probes."""
    if accuracy.error(site.base.outputs)[site.outputs].any():
        return True
    ranges = np.subtract(*site.bounds[::-1]) / site.scales
    for share in (CHECK_STEPS * FORWARD_STEP, LENGTHS[-1], np.where(np.isfinite(ranges), ranges / 2, 1.0)):
        if not accuracy.may_be_rounded[site.outputs].any() or not site.slanted(share).any():
            return False
        [change], _ = yield from site.probed(site.slanted(share)[None])
        short = accuracy.may_be_rounded[site.outputs]
        if (np.abs(change[short]) > 0).any():
            accuracy.trust_digits()
            return True
        # An output that stays at zero is taken to be constant; its digits will tell if it ever moves.
        if np.max(share) >= LENGTHS[-1] and not site.values[short].any():
            return False
    return False


def shows_noise(site: Site, accuracy: OutputAccuracy) -> Probing[bool]:
    """By the probes that differences would begin with."""
    differencer = Differencer(OutputAccuracy(site.base.block), site.outputs)
    if (found := (yield from differencer.checked(site))) is None:
        return False
    is_noisy = spoils_differences(differencer.noise, row_maxima(found.jacobian * site.scales), site.values)
    accuracy.note_noise(site.outputs, np.maximum(accuracy.noise[site.outputs], is_noisy * differencer.noise))
    return bool(is_noisy.any())
