"""Events in the paper's ideal configuration, built by boosting with `vector` alone."""

import numpy as np
import vector


def directions(rng, size):
    raw = rng.normal(size=(size, 3))
    return raw / np.linalg.norm(raw, axis=1, keepdims=True)


def momenta(spatial, energy):
    px, py, pz = np.asarray(spatial, dtype=float).T
    return vector.zip({"px": px, "py": py, "pz": pz, "E": energy + np.zeros(len(px))})


def velocities(rng, size, fastest=0.95):
    x, y, z = (directions(rng, size) * rng.uniform(0, fastest, (size, 1))).T
    return vector.zip({"x": x, "y": y, "z": z})


def ideal_events(rng, size, m1, m2, mc, *, planar=False):
    """(plus, minus, third, met), with every momentum transverse to the beam if `planar`."""
    axis = directions(rng, size)
    across = np.cross(axis, directions(rng, size))
    neutralino, chargino = velocities(rng, size), velocities(rng, size)
    if planar:
        axis[:, 2] = 0
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        across = np.cross(axis, [0, 0, 1])
        neutralino, chargino = (each.to_2D().to_3D(z=0.0) for each in (neutralino, chargino))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    half, highest = (m2 - m1) / 2, (mc**2 - m1**2) / (2 * mc)
    along = axis * np.reshape(half, (-1, 1))
    recoil = across * np.reshape(highest, (-1, 1))
    lsp = momenta(0 * axis, m1).boost_beta3(neutralino)
    invisible = lsp + momenta(-recoil, mc - highest).boost_beta3(chargino)
    return (
        momenta(along, half).boost_beta3(neutralino),
        momenta(-along, half).boost_beta3(neutralino),
        momenta(recoil, highest).boost_beta3(chargino),
        vector.zip({"px": invisible.px, "py": invisible.py}),
    )
