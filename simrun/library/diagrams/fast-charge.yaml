description: A charge at the limit of lithium plating, beside two CC-CV charges, one too fast and one that is just safe.
params: {model: lg-m50, start: 0.1, fast: 12.5 A, safe: 3 A, anode_margin: 10 mV}
solver: {step: 1, stop: 2 h}
blocks:
  # Each second, the charger takes the current that keeps the anode above its margin for the next ten.
  limited: {type: battery, cell: $model, soc0: $start, at_limit: ignore, inputs: allowed}
  limits:
    type: power_limits
    cell: $model
    max_charge: $fast
    min_anode_potential: $anode_margin
    margin: 0  # the model is exact here
    inputs: [allowed, limited.voltage, limited.soc]
  allowed: {type: unit_delay, inputs: limits.charge_current}

  fast:         {type: battery, cell: $model, soc0: $start, at_limit: ignore, inputs: fast_charger}
  fast_charger: {type: charger, current: $fast, voltage: 4.2 V, cutoff: 0.25 A, inputs: fast.voltage}
  safe:         {type: battery, cell: $model, soc0: $start, at_limit: ignore, inputs: safe_charger}
  safe_charger: {type: charger, current: $safe, voltage: 4.2 V, cutoff: 0.25 A, inputs: safe.voltage}

  anode:
    type: scope
    title: The anode against lithium, which plates below 0 V
    inputs: {at the limit: limited.anode_potential, fast CC-CV: fast.anode_potential, safe CC-CV: safe.anode_potential}
  soc:
    type: scope
    title: The state of charge
    inputs: {at the limit: limited.soc, fast CC-CV: fast.soc, safe CC-CV: safe.soc}
  current:
    type: scope
    title: The charging current
    inputs: {at the limit: allowed, fast CC-CV: fast_charger, safe CC-CV: safe_charger}
