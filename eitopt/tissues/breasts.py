"""Simulated breasts: fat with patches of gland, skin, and perhaps a lesion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive, real, whole
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry import deformation
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording, recording_of
from eitopt.measurements.simulate import simulate
from eitopt.threads import one_thread
from eitopt.tissues.library import cole, library_of, named

Field = Callable[[Array], Array]

_GLAND = 0.15, 0.5  # the range of its fraction of the body, below the fat under the skin
_UNDER_SKIN = 0.06  # of the body's size
_PATCHES, _SMOOTH = 0.14, 0.2  # correlation lengths, likewise
_MAGNITUDE, _DISPERSION = 0.1, 0.15  # how much each varies within a tissue
_RADII = 0.005, 0.012  # m
_CONTACT = 0.002, 0.3, 0.3  # Ω·m² at 100 kHz, its exponent in i f, and the deviation of its log


@dataclass(frozen=True, eq=False, repr=False)
class Breast:
    """A simulated breast. `breast` makes it.

    Attributes:
        mesh: Its shape.
        lesion: Its place, radius and shape, with its conductivity at 0 Hz; or None.
        samples: The (4,) Cole parameters that it drew for "fat", "gland", "skin" and any "lesion".
    """

    mesh: Mesh
    lesion: Inclusion | None
    samples: dict[str, Array]
    _labels: Field
    _variation: tuple[Field, Field]
    _seed: int

    def __repr__(self) -> str:
        return f"Breast({'with a lesion' if self.lesion else 'healthy'}, {self.mesh!r})"

    def tissue(self, points: ArrayLike) -> Array:
        """At (..., d) points in m: 0 for fat, 1 for gland, 2 for skin and 3 for the lesion."""
        return self._labels(real(points, "points"))

    def phantom(self, frequency: float) -> Field:
        """The admittivity in S/m at that frequency in Hz, as a function of (..., d) points."""
        hertz = positive(frequency, "frequency")
        return lambda points: self._spectra(real(points, "points"), [hertz])[..., 0]

    @one_thread()
    def measure(
        self,
        frequencies: ArrayLike,
        protocol: str | Protocol | Measurements = "trigonometric",
        *,
        noise: float = 0.001,
        misshapen: float = 0.01,
        seed: int = 0,
    ) -> Recording:
        """One sweep, through uneven, capacitive contacts. Invert it on another, coarser mesh.

        Args:
            frequencies: (F,) in Hz.
            protocol: As in `simulate`.
            noise: As in `simulate`.
            misshapen: How far the true outline is from the mesh's, as an RMS over its radius. The
                electrodes are displaced by about as much.
            seed: Of the noise.
        """
        hertz = np.sort(np.ravel(real(frequencies, "frequencies")))
        rng = np.random.default_rng([self._seed, 1])
        mesh = _misshapen(self.mesh, positive(misshapen, "misshapen", or_zero=True), rng)
        level, exponent, deviation = _CONTACT
        contacts = level * np.exp(rng.normal(0, deviation, len(mesh.electrodes)))
        spectra = self.mesh.average(lambda points: self._spectra(points, hertz))
        frames = [
            simulate(
                Model(mesh, contacts * (1j * positive(f, "frequencies") / 1e5) ** -exponent),
                spectra[:, index],
                protocol,
                noise=noise,
                seed=1000 * whole(seed, "seed", least=0) + index,
                frequency=f,
            )
            for index, f in enumerate(hertz)
        ]
        return recording_of(frames)

    def _spectra(self, points: Array, frequencies: Any) -> Array:
        samples = np.array(list(self.samples.values()))
        labels, (magnitude, dispersion) = self._labels(points), self._variation
        levels = -np.log(samples[:, :1])
        rises = (np.log(cole(samples, frequencies)) - levels)[labels]
        logs = levels[labels] + _MAGNITUDE * magnitude(points)[..., None]
        return np.exp(logs + rises * (1 + _DISPERSION * dispersion(points))[..., None])


def breast(
    mesh: Mesh,
    lesion: str | None = None,
    *,
    seed: int = 0,
    center: ArrayLike | None = None,
    radius: float | None = None,
    skin: float = 0.0015,
    tissues: Any = None,
) -> Breast:
    """A random breast in a 2D or 3D mesh, with its own sample of each tissue.

    Gland fills 15 to 50 % of the inside, in patches. Within a tissue the magnitude varies smoothly
    by 10 %, and the dispersion by 15 %.

    Args:
        mesh: The shape, with cells well under the lesion's radius.
        lesion: Its tissue, such as "carcinoma" or "fibroadenoma"; or None for a healthy breast.
        seed: Of the anatomy and the samples. The same one gives the same breast around any lesion.
        center: Of the lesion in m. By default anywhere inside.
        radius: Of the lesion in m. By default 5 to 12 mm. It is not round.
        skin: Its thickness in m. It is the library's "skin", or else its "connective".
        tissues: The library, as in `find_tissue`. It needs "fat" and "gland".
    """
    if not isinstance(mesh, Mesh):
        raise EitError(f"a breast needs a Mesh, not {type(mesh).__name__}")
    library, rng = library_of(tissues), np.random.default_rng(whole(seed, "seed", least=0))
    skin, cover = positive(skin, "skin", or_zero=True), ("skin", "connective", "fat")
    kinds = {
        "fat": "fat",
        "gland": "gland",
        "skin": next((n for n in cover if n in library), "fat"),
    }
    samples = {role: rng.choice(named(library, name).samples) for role, name in kinds.items()}
    patches, *variation = (_field(mesh, each, rng) for each in (_PATCHES, _SMOOTH, _SMOOTH))
    depth, under = mesh.clearance(mesh.centers), max(_UNDER_SKIN * mesh.size, skin)
    if not (depth > under).any():
        raise EitError("this body is too thin for a breast with such a skin")
    level = mesh.quantile(patches(mesh.centers), 1 - rng.uniform(*_GLAND), depth > under)

    found = None
    if lesion is not None:
        samples["lesion"] = rng.choice(named(library, lesion).samples)
        size = rng.uniform(*_RADII) if radius is None else positive(radius, "radius")
        if center is None:
            if not (room := mesh.volumes * (depth > size + under / 2)).any():
                raise EitError(f"a lesion with a radius of {size:.3g} m does not fit in this body")
            center = rng.choice(mesh.centers, p=room / room.sum())
        elif mesh.locate(finite(center, "center", (mesh.dimension,))) < 0:
            raise EitError("the lesion's center is not inside the body: is it in m?")
        spectrum = shape_modes(mesh.dimension, 4).spectrum
        shape = 0.15 * spectrum * rng.normal(size=len(spectrum))
        found = Inclusion(center, size, 1 / samples["lesion"][0], shape=shape)

    def labels(points: Array) -> Array:
        below = mesh.clearance(points)
        tissue = np.where(below < skin, 2, (patches(points) > level) & (below > under))
        if found is None:
            return tissue
        return np.where(beyond(found, points) < 0, 3, tissue)

    return Breast(mesh, found, samples, labels, (variation[0], variation[1]), seed)


def _field(mesh: Mesh, length: float, rng: np.random.Generator) -> Field:
    """A Gaussian random field of variance 1, as a sum of waves."""
    waves = rng.normal(size=(mesh.dimension, 48)) / (length * mesh.size)
    phases = rng.uniform(0, 2 * np.pi, 48)
    return lambda points: np.cos(points @ waves + phases).sum(axis=-1) / np.sqrt(24)


def _misshapen(mesh: Mesh, fraction: float, rng: np.random.Generator) -> Mesh:
    """With a bent outline and electrodes that slid, each by that fraction of the radius."""
    if not fraction:
        return mesh
    shift = np.zeros(())
    for modes in deformation.bends(mesh), deformation.slides(mesh):
        velocity = modes @ rng.normal(size=modes.shape[-1])
        velocity -= velocity.mean(axis=0)
        shift = shift + velocity / np.sqrt(np.mean(np.sum(velocity**2, axis=1)))
    shift = deformation.extended(mesh, shift * fraction * 0.56 * mesh.size)
    strains = shift[mesh.cells].mT @ deformation.slopes(mesh.points, mesh.cells)
    if np.linalg.det(np.eye(mesh.dimension) + strains).min() <= 0:
        raise EitError(f"misshapen={fraction:g} would push electrodes into each other")
    return replace(mesh, points=mesh.points + shift)
