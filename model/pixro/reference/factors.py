"""The photometric, prior and regularisation factors, linearised for perturbations on the right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixro.optics.pinhole import Camera
from pixro.reference import rotations
from pixro.reference.beliefs import Gaussian, apply, boxminus
from pixro.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    """Frame b as each pixel sees it through its own mean."""

    intensity: Floats  # zero where not valid
    jacobian: Floats  # of the intensity, pixels x 3
    valid: Mask


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each pixel's linearised energy, weight (residual + jacobian τ)² / 2."""

    residual: Floats
    jacobian: Floats
    weight: Floats

    def messages(self) -> Gaussian:
        weighted = self.weight[:, None] * self.jacobian
        return Gaussian(-weighted * self.residual[:, None], weighted[:, :, None] * self.jacobian[:, None, :])

    def total(self) -> Gaussian:
        """The product of all messages, for a variable that every pixel shares."""
        weighted = self.weight * self.jacobian.T
        return Gaussian(-(weighted @ self.residual), weighted @ self.jacobian)


@dataclass(frozen=True, eq=False)
class Frames:
    """Two frames with intensities from 0 to 1, and the warp from a to b."""

    frame_a: Floats
    frame_b: Floats
    camera: Camera
    radius: int
    gradient: str = "own"

    @cached_property
    def pixels(self) -> Floats:
        """Each pixel's x and y."""
        return np.indices(self.frame_a.shape, float)[::-1].reshape(2, -1).T

    @cached_property
    def focal(self) -> Floats:
        return np.array([self.camera.fx, self.camera.fy])

    @cached_property
    def rays(self) -> Floats:
        plane = (self.pixels - [self.camera.cx, self.camera.cy]) / self.focal
        return np.column_stack([plane, np.ones(len(plane))])

    @cached_property
    def own_jacobian(self) -> Floats:
        """Near the answer, b(W(p; R Exp τ)) = a(W(p; Exp τ)), whose derivative does not depend on R."""
        padded = np.pad(self.frame_a, 1, mode="edge")
        across, down = padded[1:-1, 2:] - padded[1:-1, :-2], padded[2:, 1:-1] - padded[:-2, 1:-1]
        slope = np.column_stack([across.ravel(), down.ravel()]) / 2
        return np.asfortranarray(np.cross(self.rays, self._slope_in_space(slope, self.rays)))

    def sample(self, means: Floats) -> Sample:
        """`means` holds a rotation for each pixel, or one for all."""
        shift = rotations.displacement(means, self.rays)
        point = self.rays + shift
        ahead = point[:, 2] > 1e-9
        point[~ahead, 2] = 1
        flow = self.focal * (shift[:, :2] - self.rays[:, :2] * shift[:, 2:]) / point[:, 2:]
        whole = np.floor(flow)
        corner = self.pixels + whole
        last = [self.camera.width - 2, self.camera.height - 2]
        inside = (whole >= -self.radius) & (whole < self.radius) & (corner >= 0) & (corner <= last)
        valid = ahead & inside[:, 0] & inside[:, 1]
        intensity, slope = self._bilinear(np.where(valid[:, None], corner, 0), flow - whole)
        if self.gradient == "own":
            return Sample(intensity * valid, self.own_jacobian, valid)
        pull = self._slope_in_space(slope * valid[:, None], point)
        pull += rotations.displacement(rotations.inverse(means), pull)
        return Sample(intensity * valid, np.cross(self.rays, pull), valid)

    def _bilinear(self, corner: Floats, fraction: Floats) -> tuple[Floats, Floats]:
        """Frame b's interpolant, and its derivative in x and y."""
        (x, y), (right, down), frame = corner.astype(int).T, fraction.T, self.frame_b
        top_step, bottom_step = frame[y, x + 1] - frame[y, x], frame[y + 1, x + 1] - frame[y + 1, x]
        top, bottom = frame[y, x] + right * top_step, frame[y + 1, x] + right * bottom_step
        slope = np.column_stack([top_step + down * (bottom_step - top_step), bottom - top])
        return top + down * (bottom - top), slope

    def _slope_in_space(self, slope: Floats, point: Floats) -> Floats:
        """An image gradient, chained through the projection of `point`."""
        lateral = slope * self.focal / point[:, 2:]
        return np.column_stack([lateral, -np.vecdot(lateral, point[:, :2]) / point[:, 2]])


def prior_messages(count: int, sigma: float) -> Gaussian:
    """The prior sits at the current mean, so it only shortens the step."""
    return Gaussian(np.zeros((count, 3)), np.tile(np.eye(3) / sigma**2, (count, 1, 1)))


def regularisation_message(incoming: Gaussian, sender: Floats, receiver: Floats, sigma: float) -> Gaussian:
    """Marginalise the sender out of the factor ‖receiver ⊖ sender‖²/σ² times its `incoming` message.

    With θ = sender ⊖ receiver, the linearised residual is θ + Jr⁻¹(θ) τ_sender - Jr⁻¹(-θ) τ_receiver.
    Its first two terms are the message ⊟ receiver; the factor adds its noise to them.
    """
    seen = boxminus(sender, incoming, receiver).widened(sigma**2)
    jacobian = rotations.right_jacobian_inverse(rotations.minus(receiver, sender))
    return Gaussian(apply(jacobian.mT, seen.information), jacobian.mT @ seen.precision @ jacobian)
