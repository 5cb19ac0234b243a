id: aircomp_channel

label: AirComp Channel

category: '[AirComp]'

flags: [python, throttle]

parameters:
- id: endpoint
  label: Endpoint
  dtype: string
  default: ''
  hide: part

outputs:
- label: sum
  domain: stream
  dtype: complex

asserts:
- ${ len(endpoint) > 0 }

templates:
  imports: import aircomp_grc
  make: |-
    aircomp_grc.Channel(
        endpoint=${endpoint},
    )

documentation: |
  The simulated air, which adds the virtual radios' signals through fading, and adds noise.
  The controller joins the radios to it, so it has no inputs. Its fading and SNR are the
  experiment file's, and Endpoint is that file's channel_endpoint.
  The output is for viewing: what reaches the fusion centre's antenna.

file_format: 1
