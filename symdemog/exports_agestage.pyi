from ._algebra.age_stage import AgeStageModel as AgeStageModel
from ._demography.lifespan import stage_durations as stage_durations
from ._demography.lifespan import stage_survivorship as stage_survivorship
