"""The smooth functions of the AC equations, with their exact derivatives.

They have the form of a formulation's smooth variables: `slopes` has an entry for each of `inputs`
[output, input], and `curvatures` one of the Hessian of Σ weight·output for each of `pairs`.
"""

import math
from dataclasses import dataclass

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import Complex

_ONE, _OTHER = np.triu_indices(4)


class EndPower:
    """P, Q and P² + Q² that enter branches at one end each, as [(P, Q, square), end].

    The power is conj(own)·v² + conj(mutual)·v·u·e^(j(θ − φ)), for the near voltage v∠θ and the far
    one u∠φ. `arguments` are the variables [end, (v, u, θ, φ)].
    """

    def __init__(self, arguments: Indices, own: Complex, mutual: Complex) -> None:
        self._arguments = arguments.T.copy()
        self._own = own.conj()
        self._mutual = mutual.conj()
        self.inputs = np.tile(arguments, (3, 1))
        self.pairs = self._arguments[_ONE].ravel(), self._arguments[_OTHER].ravel()

    def forward(self, values: Array) -> Array:
        power = self._power(*self._parts(values))
        return np.concatenate([power.real, power.imag, power.real**2 + power.imag**2])

    def slopes(self, values: Array) -> Array:
        parts = self._parts(values)
        slopes = self._slopes(*parts)
        of_square = 2 * (self._power(*parts).conj() * slopes).real
        return np.concatenate([slopes.real, slopes.imag, of_square], axis=1).T.ravel()

    def curvatures(self, values: Array, weights: Array) -> Array:
        on_p, on_q, on_square = weights.reshape(3, -1)
        near, far, turn = self._parts(values)
        on_power = on_p - 1j * on_q + 2 * on_square * self._power(near, far, turn).conj()
        weighed = on_power * turn
        by_near = -far * weighed.imag
        by_far = -near * weighed.imag
        by_angles = near * far * weighed.real
        curvatures = np.array([
            2 * (on_power * self._own).real, weighed.real, by_near, -by_near,
            np.zeros(len(near)), by_far, -by_far,
            -by_angles, by_angles,
            -by_angles,
        ])  # fmt: skip
        slopes = self._slopes(near, far, turn)
        curvatures += 2 * on_square * (slopes[_ONE] * slopes[_OTHER].conj()).real
        return curvatures.ravel()

    def _parts(self, values: Array) -> tuple[Array, Array, Complex]:
        near, far, near_angle, far_angle = values[self._arguments]
        return near, far, self._mutual * np.exp(1j * (near_angle - far_angle))

    def _power(self, near: Array, far: Array, turn: Complex) -> Complex:
        return near * (self._own * near + far * turn)

    def _slopes(self, near: Array, far: Array, turn: Complex) -> Complex:
        by_angle = 1j * near * far * turn
        return np.array([2 * self._own * near + far * turn, near * turn, by_angle, -by_angle])


@dataclass(frozen=True, eq=False)
class Monomial:
    """xᵐ·yⁿ for each row (x, y) of the inputs, which are two different variables."""

    inputs: Indices
    m: int
    n: int

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        return self.inputs.T[[0, 0, 1]].ravel(), self.inputs.T[[0, 1, 1]].ravel()

    def forward(self, values: Array) -> Array:
        return self._derivative(values, 0, 0)

    def slopes(self, values: Array) -> Array:
        both = self._derivative(values, 1, 0), self._derivative(values, 0, 1)
        return np.column_stack(both).ravel()

    def curvatures(self, values: Array, weights: Array) -> Array:
        orders = (2, 0), (1, 1), (0, 2)
        return np.concatenate([weights * self._derivative(values, *order) for order in orders])

    def _derivative(self, values: Array, by_x: int, by_y: int) -> Array:
        x, y = values[self.inputs].T
        factor = math.perm(self.m, by_x) * math.perm(self.n, by_y)
        return factor * x ** max(self.m - by_x, 0) * y ** max(self.n - by_y, 0)


class UnitCurve:
    """const + linear·P + quad·P² + height·sin(frequency·(P − origin)) + scale·exp(rate·P).

    It is one smooth piece of a cost, or an emission. `coefficients` has those eight rows, and may
    be replaced between solves.
    """

    def __init__(self, outputs: Indices) -> None:
        self.inputs = outputs.reshape(-1, 1)
        self.pairs = outputs.ravel(), outputs.ravel()
        self.coefficients: Array = np.zeros((8, outputs.size))

    def forward(self, values: Array) -> Array:
        const, linear, quad, height, _, _, _, _ = self.coefficients
        output, angle, growth = self._parts(values)
        return const + (linear + quad * output) * output + height * np.sin(angle) + growth

    def slopes(self, values: Array) -> Array:
        _, linear, quad, height, frequency, _, _, rate = self.coefficients
        output, angle, growth = self._parts(values)
        return linear + 2 * quad * output + height * frequency * np.cos(angle) + rate * growth

    def curvatures(self, values: Array, weights: Array) -> Array:
        _, _, quad, height, frequency, _, _, rate = self.coefficients
        _, angle, growth = self._parts(values)
        return weights * (2 * quad - height * frequency**2 * np.sin(angle) + rate**2 * growth)

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        frequency, origin, scale, rate = self.coefficients[4:]
        output = values[self.pairs[0]]
        return output, frequency * (output - origin), scale * np.exp(rate * output)
