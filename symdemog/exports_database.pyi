from ._files.compadre import read_compadre as read_compadre
from ._model.vital_rates import parameterise as parameterise
from ._verbs.diagnose import diagnose as diagnose
