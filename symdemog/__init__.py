"""Matrix population models with exact sensitivities.

Write a life cycle once, with names for its rates. Every quantity then comes as a number, as a
closed form and as a fast function, together with its exact derivatives.

>>> model = sd.example("recruitment")
>>> round(sd.sensitivity(sd.growth_rate, model, "a_2"), 6)
0.041603

These are the topics, each with some of its names. ``docs/reference.md`` has them all.

Models and files                  Model, load, save, example, read_compadre
Diagnosis and reports             diagnose, report
Growth                            growth_rate, stable_stage, net_reproductive_rate, project
Sensitivities, formulas, batches  sensitivity, elasticity, derive, compile, validate
Survival and reproduction         life_expectancy, survivorship, age_at_maturity
Generations and ages              generation_time_cohort, stable_age, mean_age_in_stage
The short term                    inertia, maximum_amplification, momentum, transfer_function
Lifetime reproduction             lifetime_offspring_variance, extinction_probability
Any number of ages                ModelFamily
Life tables                       LifeTable, life_table, leslie, lefkovitch
Age and stage                     AgeStageModel, survival_elasticity, projection_model
Integral projection               KernelModel, kernel_accuracy, plot_kernel
Seasons and random years          PeriodicModel, StochasticModel, stochastic_growth_rate
Density and two sexes             NonlinearModel, equilibrium, bifurcations, invasion_exponent
Recruitment and comparison        recruitment_by_state, truncation_bias, compare_models
Entropy and Markov chains         population_entropy, keyfitz_entropy, markov_chain
Uncertainty, LTREs, targets       delta_method, monte_carlo, ltre, target, grid
Plots                             plot_life_cycle, plot_sensitivity, plot_survivorship
Checking a paper                  check
Errors                            InputError, NoAnswerError, SymdemogWarning
Extending                         extend.quantity, extend.transformation
"""

import lazy_loader

from symdemog._version import __version__ as __version__

# The public names are those in __init__.pyi. They are imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
