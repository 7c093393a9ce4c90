"""This module defines the members of the ensemble, and the layout of its state.

In every member, the log variance of a bar is the sum of three parts,

    quick' = a quick + noise      dies out in days, on daily bars
    slow'  = b slow  + noise      in months
    level' = level   + noise      wanders for good

and the return is Student-t. The noise of the first two is correlated with the return before (leverage). A fourth
number, the bias, is how far the log of a variance measured inside the bar lies from that sum.
"""

import itertools

import numpy as np

PARTS = ("quick", "slow", "level", "bias")
QUICK, SLOW, LEVEL = range(3)

# pace: (a, the standard deviation of quick's noise, b, that of slow's noise)
PACES = {"steady": (0.8, 0.07, 0.98, 0.07), "lively": (0.8, 0.2, 0.98, 0.11), "jumpy": (0.7, 0.45, 0.97, 0.14)}
LEVERAGES = (0.3, 0.0, -0.4, -0.75)  # correlations of those noises with the return
DEGREES_OF_FREEDOM = (4, 8, 32)  # even, so that the distribution function is algebraic
LEVEL_NOISE, BIAS_NOISE = 0.03, 0.015  # standard deviations a bar

KINDS = list(itertools.product(PACES, LEVERAGES, DEGREES_OF_FREEDOM))
PERSISTENCE = np.array([PACES[pace][0::2] for pace, _, _ in KINDS])
NOISE = np.array([PACES[pace][1::2] for pace, _, _ in KINDS])
LEVERAGE = np.array([leverage for _, leverage, _ in KINDS])
DEGREES = np.array([degrees for _, _, degrees in KINDS])
TYPICAL_KIND = KINDS.index(("lively", -0.4, 8))
OF_A_PACE = len(KINDS) // len(PACES)  # members, which lie side by side
TAILS = len(DEGREES_OF_FREEDOM)  # member i has the degrees of freedom number i % TAILS

# A bank is one member of each kind. The first sees closes only. The second also uses ranges, and joins once
# there are some. Keeping both lets the ensemble ignore highs and lows that mislead, as many old or illiquid ones do.
BANK = len(KINDS)

# Quadrature over a normal log variance. It reaches further up, because a large return pulls that way.
NODE_SPACING = 1.1
NODES = NODE_SPACING * np.arange(-3.0, 5.0)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
COMPONENTS = TAILS * len(NODES) + 2  # the last two stand for breaks

# A bank has a column for each of its members' numbers: the means, covariances such as quick_slow, score and weight.
PAIRS = list(itertools.combinations_with_replacement(PARTS, 2))
MEMBERS = np.dtype([(name, "f8", BANK) for name in (*PARTS, *map("_".join, PAIRS), "score", "weight")])

STATE = np.dtype(
    [
        ("steps", "f8"),
        ("members", "f8"),  # 0 while warming up, then BANK, then perhaps twice that
        ("warm_up_squares", "f8"),
        ("unmoved", "f8"),  # returns of zero since the last move
        ("usually_unmoved", "f8"),  # the mean number of zeros between moves
        ("inside_steps", "f8"),
        ("inside_noise", "f8"),  # the variance of the error in a log variance measured inside a bar
        ("drift", "f8"),  # in standard deviations a bar
        ("skew", "f8"),  # falls are 1 + skew times as wide as usual, and rises 1 - skew
        ("break_chance", "f8"),
        ("break_shape", "f8"),  # this and the next are of the inverse-gamma variance since a break
        ("break_scale", "f8"),
        ("long_run", "f8"),  # the mean of the last years' forecasts
        # The forecast for the next bar.
        ("member_variance", "f8"),
        ("deviation", "f8"),  # its square root
        ("next_variance", "f8"),  # with the skew, and a break that may be standing
        ("log_mean", "f8"),  # this and the next are the mean and the standard deviation of the log variance
        ("log_spread", "f8"),
        ("component_weight", "f8", COMPONENTS),
        ("component_width", "f8", COMPONENTS),  # each Student-t's degrees of freedom times its squared scale
        # Banks come last, so that a state can leave out one that has not joined.
        ("banks", MEMBERS, 2),
    ]
)
