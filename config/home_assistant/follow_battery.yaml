blueprint:
  name: Follow an edgeagent battery
  description: >-
    Sets an inverter to the mode that edgeagent commands, and back to self-consumption when the agent stops,
    dies or falls silent. List the modes that you fill in here as the battery's `modes` in the agent's config.
  domain: automation
  input:
    mode_sensor:
      name: The battery's mode sensor
      selector:
        entity:
          filter: { integration: mqtt, domain: sensor, device_class: enum }
    self_consume:
      name: Self-consumption
      description: The inverter's own control. It must undo what the other actions set.
      selector:
        action:
    hold:
      name: Hold
      description: Do not discharge, but take spare sun.
      default: []
      selector:
        action:
    no_charge:
      name: Do not charge
      description: Discharge as the home needs.
      default: []
      selector:
        action:
    idle:
      name: Idle
      description: Neither charge nor discharge.
      default: []
      selector:
        action:
    charge:
      name: Charge
      description: Charge from the grid at full power.
      default: []
      selector:
        action:
    discharge:
      name: Discharge
      description: Discharge at full power, also into the grid.
      default: []
      selector:
        action:

mode: queued
triggers:
  - trigger: state
    entity_id: !input mode_sensor
    to: ~ # a change of mode, and not of an attribute: many inverters write each setting to flash
  - trigger: homeassistant
    event: start
actions:
  - choose:
      - conditions: [{ condition: state, entity_id: !input mode_sensor, state: hold }]
        sequence: !input hold
      - conditions: [{ condition: state, entity_id: !input mode_sensor, state: no_charge }]
        sequence: !input no_charge
      - conditions: [{ condition: state, entity_id: !input mode_sensor, state: idle }]
        sequence: !input idle
      - conditions: [{ condition: state, entity_id: !input mode_sensor, state: charge }]
        sequence: !input charge
      - conditions: [{ condition: state, entity_id: !input mode_sensor, state: discharge }]
        sequence: !input discharge
    # The sensor is unavailable once the agent's lease has run out.
    default: !input self_consume
