"""From a model to the arrays that its envs walk on."""

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.engine import WalkTable
from volconv_gym.exact import Chain, enough_memory
from volconv_gym.models._model import Model

_WORDS = 2**32
# Past this, one step could take minutes, and the chance of a decision would have few of the 32 bits.
_MOST_EVENTS_PER_STEP = 1e7
# An observation is float32, which holds whole numbers only up to here.
_LARGEST_CAP = 2**24


def walk_table(model: Model) -> WalkTable:
    """The model must ask some decision."""
    if max(model.counts.values()) > _LARGEST_CAP:
        raise InputError(
            f"an observation holds counts of up to {_LARGEST_CAP:,}; lower the caps of {model.name!r}"
        )
    with enough_memory(model):
        chain = Chain(model)
        offsets, rates, event_rates = chain.matrix_of_events()
        step_rate = chain.decision_rates.sum()
        if event_rates.max() > _MOST_EVENTS_PER_STEP * step_rate:
            raise InputError(
                f"in {chain.describe(int(event_rates.argmax()))}, {event_rates.max() / step_rate:.3g} events of "
                f"{model.name!r} would pass between two decisions, past the limit of {_MOST_EVENTS_PER_STEP:g}. "
                "Check that all rates are per hour"
            )
        hours = 1 / (event_rates + step_rate)
        thresholds = np.rint(rates.cumsum(axis=0) * hours * _WORDS)
        return WalkTable(
            thresholds=np.ascontiguousarray(thresholds.T, np.uint32),
            offsets=np.append(offsets, 0),
            visits=np.column_stack([chain.running_cost * hours, hours]),
            step_costs=chain.running_cost / step_rate,
            decision_thresholds=(chain.decision_rates.cumsum() / chain.decision_rates.cumsum()[-1])[:-1],
            jumps=chain.jumps,
            fees=chain.fees,
            fits=chain.fits,
            strides=chain.strides,
            lengths=np.array(model._shape),
            start=chain.start,
        )
