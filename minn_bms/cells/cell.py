"""The physical parameters of a cell, in SI units and with the meanings that BPX gives them."""

from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from minn_bms.base.errors import MinnError, check_range
from minn_bms.cells.curves import Curve, constant

FARADAY_C_MOL = 96485.33212
GAS_CONSTANT_J_MOL_K = 8.314462618
ZERO_CELSIUS_K = 273.15
MAX_MATERIALS = 4  # in one electrode


def _within(low: float, high: float, **options: Any) -> Any:
    """A field whose range is wide enough for any real cell, yet catches a wrong unit."""
    return field(metadata={"range": (low, high)}, **options)


def _activation_energy() -> Any:
    return _within(0, 2e5, default=0.0)


class _Checked:
    """Checks every field that has a range."""

    def __post_init__(self: Any) -> None:
        for entry in fields(self):
            if "range" in entry.metadata:
                value = check_range(entry.name, getattr(self, entry.name), *entry.metadata["range"])
                object.__setattr__(self, entry.name, value)


def _check_curve(name: str, curve: Curve, span: tuple[float, float], *limits: float) -> None:
    x = np.linspace(*span, 201)
    values = curve(x)
    low, high = limits
    wrong = np.flatnonzero(~((low <= values) & (values <= high)))
    if wrong.size:
        check_range(f"{name} at x = {x[wrong[0]]:.4g}", values[wrong[0]], low, high)


@dataclass(frozen=True, kw_only=True)
class Region(_Checked):
    """A porous layer filled with electrolyte. On its own, the separator."""

    thickness_m: float = _within(1e-6, 2e-3)
    porosity: float = _within(0.01, 1)
    transport_efficiency: float = _within(1e-3, 1)


@dataclass(frozen=True, kw_only=True)
class Hysteresis(_Checked):
    """The OCP is higher by `half_gap_V` while lithium leaves, and lower by it while it enters.

    It nears a branch by the factor e for each 2/`decay` of stoichiometry that is moved. With
    `steady_until` it moves at a steady pace until it is that near, in half gaps. A short reversal
    of the current then leaves no trace, as in a real cell.
    """

    half_gap_V: Curve
    decay: float = _within(0, 1e7)
    steady_until: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steady_until is not None:
            check_range("steady_until", self.steady_until, 0.01, 2)


@dataclass(frozen=True, kw_only=True)
class ThermalMass(_Checked):
    """The whole cell at one temperature, cooled by its surroundings."""

    heat_capacity_J_K: float = _within(1e-4, 1e7)
    cooling_W_K: float = _within(0, 1e5)


@dataclass(frozen=True, kw_only=True)
class Material(_Checked):
    """Spherical particles of one size and chemistry. Its curves are functions of stoichiometry."""

    active_fraction: float = _within(1e-3, 1)  # of the electrode's volume
    particle_radius_m: float = _within(1e-9, 2e-4)
    max_concentration_mol_m3: float = _within(1e3, 5e5)
    empty_stoichiometry: float = _within(0, 1)  # at SOC 0
    full_stoichiometry: float = _within(0, 1)  # at SOC 1
    ocp_V: Curve
    entropic_change_V_K: Curve = field(default=constant(0))
    diffusivity_m2_s: Curve
    diffusivity_factor: float = _within(1e-4, 1e4, default=1.0)  # lets a fit scale any curve
    diffusivity_activation_J_mol: float = _activation_energy()
    rate_constant_mol_m2_s: float = _within(1e-10, 1)
    rate_activation_J_mol: float = _activation_energy()
    film_resistance_ohm_m2: float = _within(0, 1, default=0.0)
    hysteresis: Hysteresis | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        window = (self.empty_stoichiometry, self.full_stoichiometry)
        check_range("the width of the stoichiometry window", abs(window[1] - window[0]), 0.01, 1)
        inside = (max(min(window), 1e-4), min(max(window), 1 - 1e-4))
        _check_curve("ocp_V", self.ocp_V, inside, -0.2, 6)
        _check_curve("entropic_change_V_K", self.entropic_change_V_K, inside, -0.01, 0.01)
        _check_curve("diffusivity_m2_s", self.diffusivity_m2_s, inside, 1e-22, 1e-8)
        if self.hysteresis is not None:
            _check_curve("half_gap_V", self.hysteresis.half_gap_V, inside, -0.5, 0.5)


@dataclass(frozen=True, kw_only=True)
class _Conductor(Region):
    conductivity_S_m: float = _within(1e-3, 1e8)  # already effective


@dataclass(frozen=True, kw_only=True)
class Electrode(Material, _Conductor):
    """A porous electrode. Its own fields describe one material, and `blend` holds any others.

    Its methods speak of the whole electrode, whose stoichiometry is the mean by capacity.
    """

    blend: tuple[Material, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "blend", tuple(map(_material, self.blend or ())) or None)
        if len(self.blend or ()) >= MAX_MATERIALS:
            raise MinnError(f"an electrode can blend at most {MAX_MATERIALS} materials.")
        fraction = sum(part.active_fraction for part in self.components)
        check_range("active_fraction", fraction, 1e-3, 1, "It counts all of a blend's materials.")
        if len({part.window > 0 for part in self.components}) > 1:
            raise MinnError(
                "charging must move all of a blend's materials the same way. "
                "Swap the two stoichiometries of the one that differs."
            )

    @property
    def components(self) -> tuple["Electrode", ...]:
        """For each material, the electrode as it would be with that material alone."""
        return (self,) if self.blend is None else _components(self)

    @property
    def shares(self) -> tuple[float, ...]:
        """Each component's part of the capacity."""
        return tuple(part.capacity_C(1.0) / self.capacity_C(1.0) for part in self.components)

    def stoichiometry(self, soc: Any) -> Any:
        return self._mean("empty_stoichiometry") + soc * self.window

    @property
    def window(self) -> float:
        return self._mean("full_stoichiometry") - self._mean("empty_stoichiometry")

    def capacity_C(self, area_m2: float) -> float:
        """The charge that takes the stoichiometry from 0 to 1."""
        volumes_m3 = (part.active_fraction * self.thickness_m * area_m2 for part in self.components)
        return sum(
            FARADAY_C_MOL * part.max_concentration_mol_m3 * volume_m3
            for part, volume_m3 in zip(self.components, volumes_m3, strict=True)
        )

    def surface_m2(self, area_m2: float) -> float:
        """The surface of all the particles."""
        per_m = sum(3 * part.active_fraction / part.particle_radius_m for part in self.components)
        return per_m * self.thickness_m * area_m2

    def _mean(self, name: str) -> float:
        parts = zip(self.shares, self.components, strict=True)
        return float(sum(share * getattr(part, name) for share, part in parts))


@lru_cache(maxsize=32)
def _components(electrode: Electrode) -> tuple[Electrode, ...]:
    materials = (_material(electrode), *(electrode.blend or ()))
    return tuple(replace(electrode, blend=None, **vars(material)) for material in materials)


def _material(source: Material) -> Material:
    """An `Electrode` is a `Material` too, but a blend keeps only what a material has."""
    if type(source) is Material:
        return source
    return Material(**{entry.name: getattr(source, entry.name) for entry in fields(Material)})


@dataclass(frozen=True, kw_only=True)
class Electrolyte(_Checked):
    """Its curves are bulk properties, as functions of concentration in mol/m³."""

    concentration_mol_m3: float = _within(100, 1e4)  # at rest
    transference_number: float = _within(0, 0.99)
    conductivity_S_m: Curve
    conductivity_activation_J_mol: float = _activation_energy()
    diffusivity_m2_s: Curve
    diffusivity_activation_J_mol: float = _activation_energy()
    thermodynamic_factor: Curve | None = None  # 1 + ∂ln f±/∂ln c; None for an ideal solution

    def __post_init__(self) -> None:
        super().__post_init__()
        usual = (0.5 * self.concentration_mol_m3, 1.5 * self.concentration_mol_m3)
        _check_curve("conductivity_S_m", self.conductivity_S_m, usual, 1e-3, 100)
        _check_curve("diffusivity_m2_s", self.diffusivity_m2_s, usual, 1e-14, 1e-7)
        if self.thermodynamic_factor is not None:
            _check_curve("thermodynamic_factor", self.thermodynamic_factor, usual, 0.05, 20)

    @property
    def thermodynamic_factor_at_rest(self) -> float:
        factor = self.thermodynamic_factor or constant(1)
        return float(factor(np.array(self.concentration_mol_m3)))


@dataclass(frozen=True, kw_only=True)
class Cell(_Checked):
    """Everything that the P2D model needs to know about a fresh cell."""

    name: str
    anode: Electrode
    separator: Region
    cathode: Electrode
    electrolyte: Electrolyte
    area_m2: float = _within(1e-6, 1e3)  # of all electrode pairs together
    nominal_capacity_Ah: float = _within(1e-5, 1e4)  # 1C, in amperes
    min_voltage_V: float = _within(0, 6)
    max_voltage_V: float = _within(0, 6)
    reference_temperature_K: float = _within(223.15, 373.15, default=298.15)
    contact_resistance_ohm: float = _within(0, 1e3, default=0.0)
    thermal_mass: ThermalMass | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_voltage_V >= self.max_voltage_V:
            raise MinnError("min_voltage_V must be below max_voltage_V. Swap them.")
        if self.anode.window < 0 or self.cathode.window > 0:
            raise MinnError(
                "charging must fill the anode and empty the cathode. "
                "Swap the two stoichiometries of the electrode that does not."
            )
        check_range(
            "the anode's capacity over the nominal capacity",
            self.capacity_Ah / self.nominal_capacity_Ah,
            0.2,
            5,
            "Check the electrode area and the number of electrode pairs.",
        )

    @property
    def capacity_Ah(self) -> float:
        """The charge from SOC 0 to SOC 1."""
        return self.anode.capacity_C(self.area_m2) * self.anode.window / 3600


@dataclass(frozen=True)
class Ageing(_Checked):
    """How a cell differs from a fresh one. Each loss is a share of the fresh amount, up to 0.5.

    Attributes:
        lost_lithium: Of the lithium in both electrodes.
        lost_anode: Of the anode's active material.
        lost_cathode: Of the cathode's active material.
        resistance_growth_ohm: Added in series.
    """

    lost_lithium: float = _within(0, 0.5, default=0.0)
    lost_anode: float = _within(0, 0.5, default=0.0)
    lost_cathode: float = _within(0, 0.5, default=0.0)
    resistance_growth_ohm: float = _within(0, 1e3, default=0.0)
