"""A small neural network that condenses an event into one score for each parameter.

Regressing a parameter on the event, over a narrow window, gives the derivative of the
log-likelihood: the most informative single number. A poor network costs precision but adds no
bias, because its response is calibrated on other events.
"""

from collections.abc import Callable

import numpy as np

from inomass.kinematics.arrays import Floats

Layers = list[tuple[Floats, Floats]]

_HIDDEN = (96, 64)
# Growing batches quieten the noise of the gradient, as a falling learning rate would.
BATCH_SIZES = (256, 512, 1024, 4096, 16384)
_SEED = 7


def train(inputs: Floats, targets: Floats, advance: Callable[[], None]) -> Layers:
    """Weights and biases, from raw inputs to scores of unit variance."""
    from sklearn.linear_model import Ridge
    from sklearn.neural_network import MLPRegressor

    mean, spread = inputs.mean(axis=0, dtype=float), inputs.std(axis=0, dtype=float) + 1e-6
    scaled = ((inputs - mean) / spread).astype(np.float32)
    targets = (targets - targets.mean(axis=0)).astype(np.float32)
    network = MLPRegressor(
        hidden_layer_sizes=_HIDDEN, learning_rate_init=1.5e-3, random_state=_SEED
    )
    for size in BATCH_SIZES:
        network.set_params(batch_size=min(size, len(scaled))).partial_fit(scaled, targets)
        advance()

    (first, first_bias), *hidden, _ = zip(network.coefs_, network.intercepts_, strict=True)
    layers = [(first / spread[:, None], first_bias - (mean / spread) @ first), *hidden]
    layers = [(weights.astype(np.float32), bias.astype(np.float32)) for weights, bias in layers]
    activations = _hidden(layers, inputs)
    last = Ridge(alpha=1e-4 * len(inputs)).fit(activations, targets)
    size = last.predict(activations).std(axis=0) + 1e-9
    return [*layers, (last.coef_.T / size, last.intercept_ / size)]


def scores(layers: Layers, inputs: Floats) -> Floats:
    """Softly bounded, so that no single odd event can move a mean far."""
    weights, bias = layers[-1]
    return 5 * np.tanh((_hidden(layers[:-1], inputs) @ weights + bias).astype(np.float64) / 5)


def _hidden(layers: Layers, values: Floats) -> Floats:
    for weights, bias in layers:
        values = np.maximum(values @ weights + bias, 0)
    return values
