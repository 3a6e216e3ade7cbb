# A small oil-fired power plant, for `relaytune optimise`. The controllers and the three measures follow the case
# study in Halmevaara (2004). The models are made up, in percent and seconds.
duration: 900
sample_time: 1

plant:
  models:  # for each PV, the inputs that move it
    oil_flow:
      oil_valve: {gain: 1.2, lags: [6], delay: 1}
    power:
      oil_valve: {gain: 1.0, lags: [60, 20, 6], delay: 8}
      pump: {gain: -0.3, lags: [40, 10], delay: 4}
      pressure: {gain: 0.8, lags: [50, 15], delay: 4}
    feedwater:
      pump: {gain: 0.9, lags: [15, 4], delay: 2}
      oil_valve: {gain: -0.4, lags: [45, 6], delay: 6}

controllers:
  master:
    pv: power
    output: oil  # a controller, so this is a cascade
    p: {start: 1.0, min: 0.1, max: 4}
    i: {start: 50, min: 15, max: 400}
    d: {start: 5, min: 0.5, max: 60}
  oil:
    pv: oil_flow
    output: oil_valve
    p: {start: 0.4, min: 0.05, max: 2}
    i: {start: 10, min: 4, max: 60}
  feed:
    pv: feedwater
    output: pump
    p: {start: 0.6, min: 0.05, max: 2}
    i: {start: 25, min: 10, max: 120}

events:
  demand: {setpoint: {master: 5}}
  pressure_drop: {load: {pressure: -5}}

measures:
  settling: {kind: settling_time, of: power, event: demand, band: 0.04}
  overshoot: {kind: overshoot, of: power, event: demand}
  variance: {kind: variance, of: power, event: pressure_drop}
