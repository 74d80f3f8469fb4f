"""Size limits. Each is checked before the memory that it guards is taken."""

PLAYERS = 1_000_000
DECISIONS = 4_000_000
NONZEROS = 100_000_000
CUSTOM_DECISIONS = 2_000  # a CustomGame's Jacobian is differenced, and so dense
ROAD_NODES = 15_000  # the solver's factors grow faster than the network
ROADS = 50_000
ROAD_DECISIONS = 500_000  # firms × roads; each takes about 1.5 kB
FILE_BYTES = 500_000_000
ARRAY_ENTRIES = 500_000_000  # one step's observations, or a method's state
