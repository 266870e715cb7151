"""How large a file may be. A few bytes can ask for more than the memory holds.

The table in ``docs/reading-files.md`` states these. ``MOST_STAGES`` binds models too, so it stands
with their entries.
"""

MOST_BYTES = 50_000_000
MOST_UNPACKED = 500_000_000
# Of a file that is read whole: arcs, parameters, or the life tables of many years.
MOST_ROWS = 200_000
# Of a table of draws that is read whole, and of one line of a table that is streamed.
MOST_CELLS = 50_000_000
MOST_LINE = 5_000_000
# R data, unpacked (COMPADRE 5 takes 29 MB), and the numbers in its ranges such as 1:n.
MOST_R_BYTES = 250_000_000
MOST_IN_RANGES = 10_000_000
MOST_STATEMENTS = 20_000
