# The public interface. Every name here is a promise to users.
from ._demography.growth import damping_ratio as damping_ratio
from ._demography.growth import eigenvalues as eigenvalues
from ._demography.growth import growth_rate as growth_rate
from ._demography.growth import net_reproductive_rate as net_reproductive_rate
from ._demography.growth import reproductive_value as reproductive_value
from ._demography.growth import stable_stage as stable_stage
from ._demography.lifespan import fundamental_matrix as fundamental_matrix
from ._demography.lifespan import life_expectancy as life_expectancy
from ._demography.loops import loop_elasticities as loop_elasticities
from ._demography.loops import loops as loops
from ._errors import InputError as InputError
from ._errors import NoAnswerError as NoAnswerError
from ._errors import SymdemogError as SymdemogError
from ._errors import SymdemogWarning as SymdemogWarning
from ._errors import TooLargeError as TooLargeError
from ._files.loading import example as example
from ._files.loading import examples as examples
from ._files.loading import load as load
from ._files.model_file import save as save
from ._forms.form import Form as Form
from ._model.model import Model as Model
from ._verbs.chain_rule import chain_rule as chain_rule
from ._verbs.characteristic import characteristic_polynomial as characteristic_polynomial
from ._verbs.characteristic import euler_lotka as euler_lotka
from ._verbs.compile import compile as compile
from ._verbs.derive import derive as derive
from ._verbs.evaluate import evaluate as evaluate
from ._verbs.sensitivity import elasticity as elasticity
from ._verbs.sensitivity import second_derivatives as second_derivatives
from ._verbs.sensitivity import sensitivity as sensitivity
from ._verbs.validate import validate as validate

__version__: str
__all__: list[str]
