from ._demography.chain import chain_fundamental_matrix as chain_fundamental_matrix
from ._demography.chain import markov_chain as markov_chain
from ._demography.chain import quasi_stationary_distribution as quasi_stationary_distribution
from ._demography.chain import stationary_distribution as stationary_distribution
from ._demography.entropy import population_entropy as population_entropy
from ._demography.entropy import survivor_entropy as survivor_entropy
from ._demography.life_table_entropy import demetrius_entropy as demetrius_entropy
from ._demography.life_table_entropy import keyfitz_entropy as keyfitz_entropy
from ._demography.life_table_entropy import (
    keyfitz_entropy_given_stage as keyfitz_entropy_given_stage,
)
from ._demography.responses import eigenvalue_response as eigenvalue_response
from ._demography.responses import eigenvector_response as eigenvector_response
from ._demography.responses import entropy_response as entropy_response
from ._plots.entropy import plot_entropy_and_growth as plot_entropy_and_growth
from ._verbs.entropy_and_growth import entropy_and_growth as entropy_and_growth
from ._verbs.entropy_and_growth import entropy_growth_correlation as entropy_growth_correlation
from ._verbs.integrated import integrated_sensitivity as integrated_sensitivity
