"""The units in which chemists quote differences of energy. qrse computes in hartree."""

from scipy import constants

EV_PER_HARTREE: float = constants.value("Hartree energy in eV")
KCAL_PER_HARTREE: float = constants.value("Hartree energy") * constants.N_A / 4184
"""In kcal/mol."""
EV_NANOMETRES: float = 1e9 * constants.h * constants.c / constants.e
"""A photon's energy in eV times its wavelength in nm."""
