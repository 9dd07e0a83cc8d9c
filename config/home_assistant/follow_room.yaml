blueprint:
  name: Follow an edgeagent room
  description: >-
    Gives a thermostat the set point that edgeagent commands, and its own again when the agent releases it, stops,
    dies or falls silent. Give the room in the agent's config the thermostat's step as `setpoint_step_c`.
  domain: automation
  input:
    setpoint_sensor:
      name: The room's set point sensor
      selector:
        entity:
          filter: { integration: mqtt, domain: sensor, device_class: temperature }
    thermostat:
      name: Thermostat
      description: It must have one target temperature, and not a range.
      selector:
        entity:
          filter: { domain: climate }
    own_setpoint:
      name: Its own set point
      description: The room's `setpoint_c`, in the unit that Home Assistant shows.
      selector:
        number: { min: 5, max: 95, step: 0.1, mode: box }

mode: queued
triggers:
  - trigger: state
    entity_id: !input setpoint_sensor
    to: ~ # a change of value, and not of an attribute: many thermostats write each set point to flash
  - trigger: state
    entity_id: !input thermostat
    from: [unavailable, unknown] # it may have missed a change
  - trigger: homeassistant
    event: start
actions:
  - variables:
      sensor: !input setpoint_sensor
      thermostat: !input thermostat
      own: !input own_setpoint
  # A release has the thermostat's own set point. The sensor is unavailable once the agent's lease has run out.
  - variables:
      wanted: "{{ states(sensor) | float(own) }}"
  - condition: template
    value_template: >-
      {{ has_value(thermostat) and (state_attr(thermostat, 'temperature') | float(0) - wanted) | abs >= 0.05 }}
  - action: climate.set_temperature
    target:
      entity_id: !input thermostat
    data:
      temperature: "{{ wanted }}"
