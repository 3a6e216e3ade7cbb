# The map of the stand-in controller (relaytune sim), and a starting point for a profile of your own.
pid:
  form: ideal
  p: gain
  i: seconds
  d: seconds
  derivative_filter: 10
  scan_time: 0.1
points:
  pv:            {address: 0, type: float32, words: high_first}
  setpoint:      {address: 2, type: int16, scale: 0.1}
  output:        {address: 3, type: int16, scale: 0.1}
  manual_output: {address: 3, type: int16, scale: 0.1}
  mode:          {address: 4, type: uint16, auto: 0, manual: 1}
  p:             {address: 5, type: uint16, scale: 0.01}
  i:             {address: 6, type: uint16, scale: 0.1}
  d:             {address: 7, type: uint16, scale: 0.1}
