"""Small neural networks inside the simulation loop.

A network's ``shape`` is [uses tanh, scores each task apart, the width of the input and of each layer]. Its
``weights`` hold, layer by layer, a row for each input and then the biases. One that scores each task apart has
a first layer for each task, and then the layers that they share.

Two things here are for speed. If ``_affine`` took one input at a time, ``simulate`` would take 1.1 times as long
for the shipped agents of ``study2``, and 1.45 times for that of ``county``. With the library's tanh, it would take 1.9
times as long for the shipped DQN.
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
    weights: Array, shape: Array, constants: Record, observed: Array, site: Record, roster: Array
) -> int:
    row = scratch(WIDEST_LAYER, np.float32)
    signal, out = scratch(WIDEST_LAYER, np.float32), scratch(WIDEST_LAYER, np.float32)
    observe(constants, observed, site, roster, True, row)
    first_size, copies = (shape[_WIDTHS] + 1) * shape[_WIDTHS + 1], constants.tasks if shape[_BY_TASK] else 1
    action, best = 0, np.float32(0.0 if shape[_BY_TASK] else -np.inf)
    for copy in range(copies):
        layer_weights = weights[copy * first_size :]
        for at in range(shape[_WIDTHS]):
            signal[at] = row[_column(shape, constants.tasks, copy, at)]
        for layer in range(_WIDTHS, len(shape) - 1):
            inputs, outputs = shape[layer], shape[layer + 1]
            _affine(layer_weights, inputs, outputs, signal, out)
            if layer < len(shape) - 2:
                _activate(shape, out, outputs)
            layer_weights = (
                weights[copies * first_size :]
                if layer == _WIDTHS
                else layer_weights[(inputs + 1) * outputs :]
            )
            signal, out = out, signal
        for output in range(shape[-1]):
            if signal[output] > best:
                action, best = shape[_BY_TASK] + copy + output, signal[output]
    return int(action)


@inlined
def _column(shape: Array, tasks: int, task: int, at: int) -> int:
    """The observation's column for input ``at``; by task, as in ``ObservationLayout.task_columns``."""
    if not shape[_BY_TASK]:
        return at
    own = task, tasks + 2 + task, tasks + 1
    return own[at] if at < len(own) else 2 * tasks + 2 + at - len(own)


@inlined
def _activate(shape: Array, values: Array, count: int) -> None:
    if shape[_USES_TANH]:
        for at in range(count):
            values[at] = _tanh(values[at])
    else:
        for at in range(count):
            values[at] = max(values[at], np.float32(0.0))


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
