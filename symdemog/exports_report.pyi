from ._files.dot import life_cycle_dot as life_cycle_dot
from ._plots.life_cycle import plot_life_cycle as plot_life_cycle
from ._report.report import report as report
