"""Where rounding ends and a real difference begins."""

# What typing a computed float can leave behind: 1 - 0.30000000000000004 - 0.7 is not negative,
# and a stage whose survival falls short of 1 by less than this is one where no one dies.
ROUNDING = 1e-14
# Survival up to this counts as 1.
MOST_SURVIVAL = 1 + 1e-12
# Eigenvalues whose moduli differ by less than this share are ranked as equals.
SAME_MODULUS = 1e-12
