"""All phenomena. Where a star has several, those of an earlier group lead."""

from streamer.method.findings.added_dips import Flares, IrregularDips, SecondBinary
from streamer.method.findings.likeness import (
    AddedLight,
    AnotherClass,
    OddBandRatio,
    OneBandOnly,
    UnexplainedScatter,
    UnknownClass,
    UnusualShape,
)
from streamer.method.findings.mean import DriftingMean
from streamer.method.findings.modes import LongCycle, PulsatingComponent, SecondMode, SpotWave
from streamer.method.findings.modulation import (
    Blazhko,
    ChangingAmplitude,
    ChangingEclipses,
    ChangingSpots,
    CyclicModulation,
)
from streamer.method.findings.orbit import EccentricOrbit, Heartbeat, UnequalMaxima
from streamer.method.findings.period import AnotherPeriod, NoPeriod
from streamer.method.findings.phenomenon import Phenomenon
from streamer.method.findings.timing import ApsidalMotion, IrregularPeriodChange, SteadyPeriodChange, ThirdBody

CHANGES = (
    SecondMode(),
    PulsatingComponent(),
    SpotWave(),
    LongCycle(),
    Blazhko(),
    CyclicModulation(),
    ChangingAmplitude(),
    ChangingEclipses(),
    ChangingSpots(),
    SteadyPeriodChange(),
    IrregularPeriodChange(),
    ThirdBody(),
    ApsidalMotion(),
    DriftingMean(),
    SecondBinary(),
)
STEADY = (EccentricOrbit(), Heartbeat(), UnequalMaxima(), IrregularDips(), Flares())
_GROUPS: tuple[tuple[Phenomenon, ...], ...] = (
    (UnknownClass(),),
    (AnotherPeriod(),),
    (NoPeriod(),),
    CHANGES,
    (AnotherClass(),),
    STEADY,
    (AddedLight(), OddBandRatio(), UnusualShape(), UnexplainedScatter(), OneBandOnly()),
)
PHENOMENA = {each.name: each for group in _GROUPS for each in group}
PRECEDENCE = {each.name: place for place, group in enumerate(_GROUPS) for each in group}
