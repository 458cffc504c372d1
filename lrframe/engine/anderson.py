"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from lrframe.support.linear import Array, flat_real

_MEMORY = 10
_MEMORY_BYTES = 2**30


class Anderson:
    """Extrapolate from the last steps of z -> z + r(z), with real coefficients, as r is not analytic.

    If r is shorter than z, it is the step of the first entries. The others are carried along, and not measured.
    """

    def __init__(self, image: Array, step: Array) -> None:
        depth = int(np.clip(_MEMORY_BYTES // (image.nbytes + step.nbytes), 2, _MEMORY))
        self._images = np.empty((depth, flat_real(image).size))  # differences of z + r
        self._steps = np.empty((depth, flat_real(step).size))  # differences of r
        self._gram = np.zeros((depth, depth))
        self._moves = np.zeros(depth)  # squared lengths of the rows of _images
        self.reset()

    def reset(self) -> None:
        """Forget the history."""
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def extrapolate(self, image: Array, step: Array) -> Array | None:
        """Record z + r and r, and propose the next z. Return None if the plain step is the one to take."""
        flat_image, flat_step = flat_real(image), flat_real(step)
        last, self._last = self._last, (flat_image, flat_step)
        if last is None:
            return None
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(flat_image, last[0], out=self._images[slot])
        np.subtract(flat_step, last[1], out=self._steps[slot])
        steps = self._steps[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = steps @ steps[slot]
        move = self._images[slot, : flat_step.size]
        self._moves[slot] = move @ move

        # Damping by the length of each move bounds the leap where the residual hardly changes.
        gram = self._gram[:used, :used]
        gram = gram + np.diag(1e-10 * (gram.diagonal() + self._moves[:used]))
        lengths = np.sqrt(gram.diagonal())
        if not np.all(lengths > 0):
            self.reset()
            return None
        weights = np.linalg.solve(gram / lengths / lengths[:, None], steps @ flat_step / lengths) / lengths
        proposal = weights @ self._images[:used]
        # A proposal behind z heads for a fixed point that repels the plain iteration, such as a saddle.
        if proposal[: flat_step.size] @ flat_step > flat_step @ flat_step:
            self._count = 0
            return None
        np.subtract(flat_image, proposal, out=proposal)
        return proposal.view(image.dtype).reshape(image.shape)
