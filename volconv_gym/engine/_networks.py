"""Small neural networks inside the simulation loop.

A network's ``shape`` is [uses tanh, scores each task apart, the width of the input and of each layer]. Its
``weights`` hold, layer by layer, a row for each input and then the biases. One that scores each task apart has
a first layer for each task, and then the layers that they share.
"""

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined, scratch
from volconv_gym.engine._observe import observe

WIDEST_LAYER = 256
_USES_TANH, _BY_TASK, _WIDTHS = range(3)
# Beyond this, tanh is 1 to single precision.
_SATURATED = np.float32(9.0)


@compiled
def network_action(
    weights: Array, shape: Array, rules: Record, observed: Array, site: Record, roster: Array
) -> int:
    signal, spare = scratch(WIDEST_LAYER, np.float32), scratch(WIDEST_LAYER, np.float32)
    first_size = (shape[_WIDTHS] + 1) * shape[_WIDTHS + 1]
    action, best = 0, np.float32(0.0)
    if shape[_BY_TASK]:
        for task in range(rules.tasks):
            signal[0], signal[1], signal[2], signal[3] = (
                site.queue[task],
                site.crew[task],
                site.door,
                site.now,
            )
            _forward(weights[task * first_size :], weights[rules.tasks * first_size :], shape, signal, spare)
            if signal[0] > best:
                action, best = task + 1, signal[0]
        return action
    observe(rules, observed, site, roster, signal)
    _forward(weights, weights[first_size:], shape, signal, spare)
    for other in range(1, shape[-1]):
        if signal[other] > signal[action]:
            action = other
    return action


@inlined
def _forward(first: Array, later: Array, shape: Array, signal: Array, spare: Array) -> None:
    """Replace the input in ``signal`` by the output."""
    for layer in range(_WIDTHS, len(shape) - 1):
        inputs, outputs = shape[layer], shape[layer + 1]
        _affine(first if layer == _WIDTHS else later, inputs, outputs, signal, spare)
        if layer > _WIDTHS:
            later = later[(inputs + 1) * outputs :]
        if layer == len(shape) - 2:
            for unit in range(outputs):
                signal[unit] = spare[unit]
        elif shape[_USES_TANH]:
            for unit in range(outputs):
                signal[unit] = _tanh(spare[unit])
        else:
            for unit in range(outputs):
                signal[unit] = max(spare[unit], np.float32(0.0))


@inlined
def _affine(weights: Array, inputs: int, outputs: int, signal: Array, out: Array) -> None:
    biases = weights[inputs * outputs :]
    for unit in range(outputs):
        out[unit] = biases[unit]
    # Four inputs at a time, which quarters the traffic through `out`.
    for at in range(0, inputs - 3, 4):
        rows, step = weights[at * outputs :], np.uint64(outputs)
        a, b, c, d = signal[at], signal[at + 1], signal[at + 2], signal[at + 3]
        for unit in range(step):
            third = unit + step + step
            out[unit] += (a * rows[unit] + b * rows[unit + step]) + (c * rows[third] + d * rows[third + step])
    for at in range(inputs - inputs % 4, inputs):
        row, a = weights[at * outputs :], signal[at]
        for unit in range(outputs):
            out[unit] += a * row[unit]


@inlined
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction at half the argument, doubled. The library's tanh would not vectorize."""
    half = min(max(value, -_SATURATED), _SATURATED) * np.float32(0.5)
    square, top, bottom = half * half, np.float32(19.0), np.float32(1.0)
    for odd in (17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0):
        top, bottom = np.float32(odd) * top + square * bottom, top
    ratio = half * bottom / top
    return np.float32((ratio + ratio) / (np.float32(1.0) + ratio * ratio))
