# A Eurotherm 2200 or 2400 that both heats and cools. Its output runs from -100 to 100.
extends: eurotherm-2000
unverified:
  - The scale and the limits of the relative cool gain are assumed.
  - The output is taken to be the cooling power after that gain, and not the demand before it.
points:
  cool_gain: {address: 19, type: int16, scale: 0.01, min: 0.01, max: 10}
