"""Simulated breasts: fat and gland, at random or as an MRI shows them, with skin and a lesion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt.arrays import Array, finite, positive, real, whole
from eitopt.errors import EitError
from eitopt.forward.model import Model
from eitopt.geometry import deformation
from eitopt.geometry.anatomy import LESION, SKIN, Anatomy, check_anatomy
from eitopt.geometry.harmonics import shape_modes
from eitopt.geometry.layer import Layer
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion, beyond
from eitopt.measurements.measurements import Measurements
from eitopt.measurements.protocols import Protocol
from eitopt.measurements.recording import Recording, recording_of
from eitopt.measurements.simulate import simulate
from eitopt.optimize.polar import MAX_PHASE
from eitopt.threads import one_thread
from eitopt.tissues.library import cole, library_of, named, skin_of
from eitopt.tissues.mixing import mixed

Field = Callable[[Array], Array]

_ROLES = "fat", "gland", SKIN, LESION  # in the order of their numbers in `Breast.tissue`
_GLAND = 0.15, 0.5  # the range of its fraction of the body, below the fat under the skin
_UNDER_SKIN = 0.06  # of the body's size
_PATCHES, _SMOOTH = 0.14, 0.2  # correlation lengths, likewise
_MAGNITUDE, _DISPERSION = 0.1, 0.15  # how much each varies within a tissue
_PIVOT = 1e5  # Hz: a change of the dispersion leaves the magnitude at this frequency alone
_RADII = 0.005, 0.012  # m
_CONTACT = 0.002, 0.3, 0.3  # Ω·m² at 100 kHz, its exponent in i f, and the deviation of its log


@dataclass(frozen=True, eq=False, repr=False)
class Breast:
    """A simulated breast. `breast` makes it.

    Attributes:
        mesh: Its shape.
        lesion: Its place, radius and shape, with its conductivity at 0 Hz; or None. For an anatomy
            it is a ball as large as the lesion's largest piece.
        samples: The (4,) Cole parameters that it drew for "fat", "gland", "skin", any "lesion",
            and an anatomy's other tissues.
        skin: The skin's thickness in m.
    """

    mesh: Mesh
    lesion: Inclusion | None
    samples: dict[str, Array]
    skin: float
    _labels: Field
    _variation: tuple[Field, Field]
    _seed: int

    def __repr__(self) -> str:
        return f"Breast({'with a lesion' if self.lesion else 'healthy'}, {self.mesh!r})"

    def tissue(self, points: ArrayLike) -> Array:
        """Give the tissue at (..., d) points in m: 0 fat, 1 gland, 2 skin and 3 the lesion.

        An anatomy's other tissues follow from 4, in the order of `samples`.
        """
        points = real(points, "points")
        return np.where(self.mesh.clearance(points) < self.skin, 2, self._labels(points))

    def phantom(self, frequency: float) -> Field:
        """Give the admittivity in S/m at a frequency in Hz, as a function of (..., d) points."""
        hertz = positive(frequency, "frequency")

        def admittivity(points: Array) -> Array:
            logs = self._logs(real(points, "points"), [hertz])[..., 0]
            return np.exp(np.take_along_axis(logs, self.tissue(points)[..., None], -1)[..., 0])

        return admittivity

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
        """Simulate a sweep through uneven, capacitive contacts. Invert it on a coarser mesh.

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
        inner, mesh = (self.mesh,) * 2
        if self.skin:  # which is too thin for the mesh's cells, and gets its own
            layer = Layer(self.mesh, self.skin)
            inner, mesh = layer.inner, layer.mesh
        logs = self._logs(mesh.centers, hertz)
        own = np.eye(logs.shape[1])
        fractions = own[np.full(len(mesh.cells), 2)]
        fractions[: len(inner.cells)] = inner.average(lambda points: own[self._labels(points)])
        spectra = np.exp(mixed(fractions, logs, mesh.dimension)[0])
        mesh = _misshapen(self.mesh, positive(misshapen, "misshapen", or_zero=True), rng)
        mesh = Layer(mesh, self.skin).mesh if self.skin else mesh
        level, exponent, deviation = _CONTACT
        contacts = level * np.exp(rng.normal(0, deviation, len(mesh.electrodes)))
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

    def _logs(self, points: Array, frequencies: Any) -> Array:
        """Give the (..., tissues, F) log admittivity that each tissue would have at the points."""
        roles = dict.fromkeys(_ROLES, self.samples[SKIN]) | self.samples
        samples = np.array(list(roles.values()))
        magnitude, dispersion = (each(points)[..., None, None] for each in self._variation)
        levels = np.log(np.abs(cole(samples, [_PIVOT])))
        rises = np.log(cole(samples, frequencies)) - levels
        logs = levels + _MAGNITUDE * magnitude + rises * (1 + _DISPERSION * dispersion)
        return logs.real + 1j * np.minimum(logs.imag, MAX_PHASE)


def breast(
    mesh: Mesh,
    lesion: str | None = None,
    *,
    seed: int = 0,
    center: ArrayLike | None = None,
    radius: float | None = None,
    skin: float = 0.0015,
    tissues: Any = None,
    anatomy: Anatomy | None = None,
) -> Breast:
    """Make a random breast in a 2D or 3D mesh, with its own sample of each tissue.

    Without an anatomy, gland fills 15 to 50 % of the inside, in patches. Within a tissue the
    magnitude at 100 kHz varies smoothly by 10 %, and the dispersion by 15 %.

    Args:
        mesh: The shape, with cells well under the lesion's radius.
        lesion: Its tissue, such as "carcinoma" or "fibroadenoma"; or None for a healthy breast.
        seed: Of the anatomy and the samples. The same one gives the same breast around any lesion.
        center: Of the lesion in m. By default anywhere inside.
        radius: Of the lesion in m. By default 5 to 12 mm. It is not round.
        skin: Its thickness in m. It is the library's "skin", or else the built-in wet skin.
        tissues: The library, as in `find_tissue`. It needs "fat" and "gland".
        anatomy: Where the tissues lie. Its names must be the library's. Its "lesion" is made of
            the tissue `lesion`, and in a healthy breast of what lies around it. Its "skin" gives
            way to one of the thickness `skin`.
    """
    if not isinstance(mesh, Mesh):
        raise EitError(f"a breast needs a Mesh, not {type(mesh).__name__}")
    library, rng = library_of(tissues), np.random.default_rng(whole(seed, "seed", least=0))
    skin, library = positive(skin, "skin", or_zero=True), library | {SKIN: skin_of(library)}
    samples = {name: rng.choice(named(library, name).samples) for name in _ROLES[:3]}
    patches, *variation = (_field(mesh, each, rng) for each in (_PATCHES, _SMOOTH, _SMOOTH))
    depth, under = mesh.clearance(mesh.centers), max(_UNDER_SKIN * mesh.size, skin)
    if not (depth > under).any():
        raise EitError("this body is too thin for a breast with such a skin")
    level = mesh.quantile(patches(mesh.centers), 1 - rng.uniform(*_GLAND), depth > under)
    if anatomy is not None:
        anatomy = check_anatomy(anatomy, mesh).without(SKIN)
        anatomy = anatomy.without(LESION) if lesion is None else anatomy
    others = [name for name in (anatomy.names if anatomy else ()) if name not in _ROLES]
    samples |= {name: rng.choice(named(library, name).samples) for name in others}

    ball = shown = None
    if lesion is not None:
        samples[LESION] = rng.choice(named(library, lesion).samples)
        if anatomy is None or not anatomy.lesions:
            ball = _lesion(mesh, center, radius, depth - under / 2, 1 / samples[LESION][0], rng)
        elif center is None and radius is None:
            shown = Inclusion(*anatomy.lesions[0], 1 / samples[LESION][0])
        else:
            raise EitError("this anatomy has its own lesion, so give no center or radius")

    def labels(points: Array) -> Array:
        if anatomy is None:
            tissue = 1 * ((patches(points) > level) & (mesh.clearance(points) > under))
        else:
            numbers = np.array([[*_ROLES, *others].index(name) for name in anatomy.names])
            tissue = numbers[anatomy.shares(points).argmax(axis=-1)]
        return tissue if ball is None else np.where(beyond(ball, points) < 0, 3, tissue)

    return Breast(mesh, ball or shown, samples, skin, labels, (variation[0], variation[1]), seed)


def _lesion(
    mesh: Mesh,
    center: ArrayLike | None,
    radius: float | None,
    room: Array,
    conductivity: float,
    rng: np.random.Generator,
) -> Inclusion:
    """Draw a lesion of a random shape. `room` is the (c,) largest radius that fits at each cell."""
    size = rng.uniform(*_RADII) if radius is None else positive(radius, "radius")
    if center is None:
        if not (chances := mesh.volumes * (room > size)).any():
            raise EitError(f"a lesion with a radius of {size:.3g} m does not fit in this body")
        center = rng.choice(mesh.centers, p=chances / chances.sum())
    elif mesh.locate(finite(center, "center", (mesh.dimension,))) < 0:
        raise EitError("the lesion's center is not inside the body: is it in m?")
    spectrum = shape_modes(mesh.dimension, 4).spectrum
    shape = 0.15 * spectrum * rng.normal(size=len(spectrum))
    return Inclusion(center, size, conductivity, shape=shape)


def _field(mesh: Mesh, length: float, rng: np.random.Generator) -> Field:
    """Draw a Gaussian random field of variance 1, as a sum of waves."""
    waves = rng.normal(size=(mesh.dimension, 48)) / (length * mesh.size)
    phases = rng.uniform(0, 2 * np.pi, 48)
    return lambda points: np.cos(points @ waves + phases).sum(axis=-1) / np.sqrt(24)


def _misshapen(mesh: Mesh, fraction: float, rng: np.random.Generator) -> Mesh:
    """Bend a mesh's outline and slide its electrodes, each by this fraction of the radius."""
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
