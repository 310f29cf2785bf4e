"""Stacks of Gaussians over a tangent space of SO(3), and the paper's ⊞ and ⊟ on them."""

from dataclasses import dataclass

import numpy as np

from pixro.reference import rotations
from pixro.support.arrays import Floats


def apply(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", matrix, vector)


Index = int | slice | np.ndarray | tuple[int | slice | np.ndarray, ...]


@dataclass(eq=False)
class Gaussian:
    """Information form, which also holds the singular ones. `+` multiplies densities and `-` divides."""

    information: Floats  # η = Λμ, ... x 3
    precision: Floats  # Λ, ... x 3 x 3

    @classmethod
    def uninformative(cls, *shape: int) -> "Gaussian":
        return cls(np.zeros((*shape, 3)), np.zeros((*shape, 3, 3)))

    def __add__(self, other: "Gaussian") -> "Gaussian":
        return Gaussian(self.information + other.information, self.precision + other.precision)

    def __sub__(self, other: "Gaussian") -> "Gaussian":
        return Gaussian(self.information - other.information, self.precision - other.precision)

    def __getitem__(self, index: Index) -> "Gaussian":
        return Gaussian(self.information[index], self.precision[index])

    def __setitem__(self, index: Index, value: "Gaussian") -> None:
        self.information[index] = value.information
        self.precision[index] = value.precision

    def scaled(self, factor: float) -> "Gaussian":
        return Gaussian(factor * self.information, factor * self.precision)

    def accumulate(self, index: np.ndarray, terms: "Gaussian") -> None:
        """Multiply `terms` into the Gaussians at `index`, which may repeat."""
        np.add.at(self.information, index, terms.information)
        np.add.at(self.precision, index, terms.precision)

    def mean(self) -> Floats:
        return np.asarray(np.linalg.solve(self.precision, self.information[..., None])[..., 0], float)

    def substituted(self, offset: Floats, jacobian: Floats) -> "Gaussian":
        """This density of x, as one of y where x = offset + jacobian y."""
        information = self.information - apply(self.precision, offset)
        return Gaussian(apply(jacobian.mT, information), jacobian.mT @ self.precision @ jacobian)

    def widened(self, variance: float) -> "Gaussian":
        """With isotropic noise added. The product form needs no inverse of Λ, and nothing cancels."""
        gain = np.asarray(np.linalg.inv(np.eye(3) + variance * self.precision), float)
        precision = gain @ self.precision
        return Gaussian(apply(gain, self.information), (precision + precision.mT) / 2)

    def recentred(self, step: Floats) -> "Gaussian":
        """In the tangent space of a linearisation point that has moved by `step`."""
        return self.substituted(step, rotations.right_jacobian_inverse(step))


def boxplus(point: Floats, local: Gaussian) -> tuple[Floats, Gaussian]:
    """point ⊞ N(τ, Σ): the rotation point ⊕ τ, with N(0, Jr Σ Jrᵀ) around it."""
    step = local.mean()
    return rotations.plus(point, step), Gaussian(np.zeros_like(step), local.recentred(step).precision)


def boxminus(point: Floats, local: Gaussian, origin: Floats) -> Gaussian:
    """(point ⊕ N(0, Σ)) ⊟ origin = N(θ, Jr⁻¹ Σ Jr⁻ᵀ). A mean other than zero is carried to first order."""
    offset = rotations.minus(point, origin)
    return local.substituted(-offset, rotations.right_jacobian(offset))
