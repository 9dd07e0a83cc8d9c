"""Two small perceptrons that learn the blend's residuals and the quantiles of its errors.

Each trains on its own part of the days, so the other part measures its error out of sample.
"""

from collections.abc import Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.memo import memoised
from edgeagent.core.series import Bools
from edgeagent.forecast.auto.hourly_table import Floats16, Floats32, widened

OUTPUTS = 4  # the mean, p10, p50 and p90
_UNITS = 16
_BATCH = 384
_LEARNING_RATE = 0.025
# The gradient of each output's loss is its error times _LOSS_SLOPE, kept within these bounds:
# Huber's loss for the mean, and slightly rounded pinball losses for the quantiles.
_LOSS_SLOPE = np.array([1, 5, 10, 5], np.float32)
_LOWEST_GRADIENT, _HIGHEST_GRADIENT = np.array([[-4, -0.1, -1, -0.9], [4, 0.9, 1, 0.1]], np.float32)
_INITIAL_BIAS = (0, -1, 0, 1)
_GOLDEN_RATIO = np.uint32(2**32 * (5**0.5 - 1) / 2)  # in fixed point, so that overflow keeps the fraction


def run(hidden: Floats32, output: Floats32, inputs: Floats32) -> Floats32:
    """The outputs by [network, row, output]. The last input must be a constant."""
    return np.asarray(np.maximum(inputs @ hidden, 0) @ output[..., :-1, :] + output[..., -1:, :])


def train(
    inputs: Floats16, targets: Floats32, weights: Floats32, parts: Sequence[Bools], steps: int, decay: float
) -> tuple[Floats32, Floats32]:
    """The hidden and output layers of one network for each part of the rows.

    They are trained by AdamW, and seeded so that a fit can be repeated.
    """
    batches = np.stack([_draw_batches(np.where(part, weights, 0), steps) for part in parts], axis=1)
    width = inputs.shape[1]
    values, gradients, first_moment, second_moment = np.zeros(
        (4, len(parts), (width + OUTPUTS) * _UNITS + OUTPUTS), np.float32
    )
    (hidden, output), (hidden_gradients, output_gradients) = _layers(values, width), _layers(gradients, width)
    hidden[:], output[:, -1] = _initial_weights(len(parts), width), _INITIAL_BIAS
    targets = np.ascontiguousarray(targets)  # or each `take` would copy them all
    # Constants in their full shape, since broadcasting over short rows is slow.
    ones, zeros = np.ones((1, _BATCH), np.float32), np.zeros((len(parts), _BATCH, _UNITS), np.float32)
    slope, lowest, highest = (
        np.tile(each, (len(parts), _BATCH, 1)) for each in (_LOSS_SLOPE, _LOWEST_GRADIENT, _HIGHEST_GRADIENT)
    )
    for step, rows in enumerate(batches):
        batch = widened(inputs.take(rows, axis=0))
        active = np.maximum(batch @ hidden, zeros)
        errors = active @ output[:, :-1] + output[:, -1:] - targets.take(rows, axis=0)
        errors = np.minimum(np.maximum(errors * slope, lowest), highest)
        output_gradients[:, :-1], output_gradients[:, -1:] = active.mT @ errors, ones @ errors
        hidden_gradients[:] = batch.mT @ (errors @ output[:, :-1].mT * (active > 0))
        first_moment += 0.1 * (gradients - first_moment)
        second_moment += max(0.01, 1 / (step + 1)) * (gradients * gradients - second_moment)
        rate = _LEARNING_RATE * (1 - step / steps)
        values[:, :-OUTPUTS] *= 1 - rate * decay
        values -= rate * first_moment / (np.sqrt(second_moment) + 1e-6)
    return hidden, output


@memoised(2)
def _initial_weights(networks: int, width: int) -> Floats32:
    random = Random(0)  # numpy's generators would take 2 MiB
    drawn = [random.gauss(0, 0.7 / width**0.5) for _ in range(networks * width * _UNITS)]
    return np.array(drawn, np.float32).reshape(networks, width, _UNITS)


def _layers(values: Floats32, width: int) -> tuple[Floats32, Floats32]:
    """The hidden and output layers as views of one flat array, so that one update covers both."""
    hidden, output = values[:, : width * _UNITS], values[:, width * _UNITS :]
    return hidden.reshape(-1, width, _UNITS), output.reshape(-1, _UNITS + 1, OUTPUTS)


def _draw_batches(weights: Floats32, steps: int) -> NDArray[np.int32]:
    """Row numbers by [step, place in the batch], in proportion to their weights.

    Multiples of the golden ratio spread each batch evenly over the history, and never repeat.
    """
    count, shares = steps * _BATCH, np.cumsum(weights, dtype=float)
    repeats = np.diff(np.round(shares / shares[-1] * count), prepend=0).astype(np.intp)
    rows = np.repeat(np.arange(len(weights), dtype=np.int32), repeats)
    places = np.arange(count, dtype=np.uint32) * _GOLDEN_RATIO // (2**32 // count + 1)
    return rows[places].reshape(steps, _BATCH)
