"""The algorithms, by class or by the name that the papers use.

`Algorithm`, `recipe` and their companions are what you need to write one of your own.
"""

import dataclasses
from typing import Any

from jmmo import _originals
from jmmo._names import match, unknown
from jmmo.algorithms.base import (
    Algorithm,
    Batch,
    Context,
    Phase,
    number,
    recipe,
    size,
    static,
    switch,
)
from jmmo.operators.population import Population

# The registry: importing an algorithm here is what lists it, by name and in the contract tests.
# isort: split
from jmmo.algorithms.classic.moead import MOEAD as MOEAD
from jmmo.algorithms.classic.nsga2 import NSGA2 as NSGA2
from jmmo.algorithms.classic.nsga3 import NSGA3 as NSGA3
from jmmo.algorithms.classic.rvea import RVEA as RVEA
from jmmo.algorithms.classic.sms_emoa import SMSEMOA as SMSEMOA
from jmmo.algorithms.descent import Descent as Descent
from jmmo.algorithms.large_scale.ccgde3 import CCGDE3 as CCGDE3
from jmmo.algorithms.large_scale.dgea import DGEA as DGEA
from jmmo.algorithms.large_scale.lmea import LMEA as LMEA
from jmmo.algorithms.large_scale.lmocso import LMOCSO as LMOCSO
from jmmo.algorithms.large_scale.lmoea_ds import LMOEADS as LMOEADS
from jmmo.algorithms.large_scale.lmommde import LMOMMDE as LMOMMDE
from jmmo.algorithms.large_scale.piton import Piton as Piton
from jmmo.algorithms.large_scale.s3_cma_es import S3CMAES as S3CMAES
from jmmo.algorithms.large_scale.wof_nsga2 import WOFNSGA2 as WOFNSGA2
from jmmo.algorithms.multimodal.atlas import Atlas as Atlas
from jmmo.algorithms.multimodal.commea import CoMMEA as CoMMEA
from jmmo.algorithms.multimodal.cpdea import CPDEA as CPDEA
from jmmo.algorithms.multimodal.dn_nsga2 import DNNSGA2 as DNNSGA2
from jmmo.algorithms.multimodal.hrea import HREA as HREA
from jmmo.algorithms.multimodal.mmea_wi import MMEAWI as MMEAWI
from jmmo.algorithms.multimodal.mmo_clrpso import MMOCLRPSO as MMOCLRPSO
from jmmo.algorithms.multimodal.mmocl import MMOCL as MMOCL
from jmmo.algorithms.multimodal.mmode import MMODE as MMODE
from jmmo.algorithms.multimodal.mmode_icd import MMODEICD as MMODEICD
from jmmo.algorithms.multimodal.mmoea_dc import MMOEADC as MMOEADC
from jmmo.algorithms.multimodal.mmoga import MMOGA as MMOGA
from jmmo.algorithms.multimodal.mo_ring_pso_scd import MORingPSOSCD as MORingPSOSCD
from jmmo.algorithms.multimodal.moead_ad import MOEADAD as MOEADAD
from jmmo.algorithms.multimodal.moead_as import MOEADAS as MOEADAS
from jmmo.algorithms.multimodal.moead_mm import MOEADMM as MOEADMM
from jmmo.algorithms.multimodal.mp_mmea import MPMMEA as MPMMEA
from jmmo.algorithms.multimodal.omni_optimizer import OmniOptimizer as OmniOptimizer
from jmmo.algorithms.multimodal.trimoea_tar import TriMOEATAR as TriMOEATAR
from jmmo.algorithms.multimodal.ts_mmode import TSMMODE as TSMMODE
from jmmo.algorithms.surrogate import Surrogate as Surrogate

_originals.record(__name__)

_REGISTRY: dict[str, type[Algorithm]] = {
    cls.name: cls
    for cls in list(globals().values())
    if isinstance(cls, type) and issubclass(cls, Algorithm) and cls.name
}

__all__ = [
    "Algorithm",
    "Batch",
    "Context",
    "Phase",
    "Population",
    "get",
    "names",
    "number",
    "recipe",
    "size",
    "static",
    "switch",
]
__all__ += [cls.__name__ for cls in _REGISTRY.values()]


def names() -> list[str]:
    """The names that `get` accepts."""
    return list(_REGISTRY)


def get(name: str, **parameters: Any) -> Algorithm:
    """Make an algorithm from its name, matched without regard to case or punctuation.

    Example:
        >>> get("moead-as", pop_size=300).name
        'MOEA/D-AS'
    """
    classes = {cls.__name__: cls for cls in _REGISTRY.values()} | _REGISTRY
    cls = classes[match("algorithm", name, classes)]
    known = [field.name for field in dataclasses.fields(cls)]
    for parameter in parameters:
        if parameter not in known:
            raise ValueError(unknown(f"{cls.name} parameter", parameter, known))
    return cls(**parameters)
