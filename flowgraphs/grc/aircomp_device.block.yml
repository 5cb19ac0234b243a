id: aircomp_device

label: AirComp Device

category: '[AirComp]'

flags: [python, throttle]

parameters:
- id: endpoint
  label: Endpoint
  dtype: string
  default: ''
  hide: part
- id: number
  label: Device Number
  dtype: int
  default: '1'
- id: radio
  label: Radio
  dtype: string
  default: ideal
  options: [ideal, usrp, hackrf, free-running]
- id: hardware
  label: Hardware
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: transmit
  label: Transmit
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if hardware else 'all' }
- id: frequency_hz
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if hardware else 'part' }
- id: rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: gain_db
  label: Gain Limit (dB)
  dtype: raw
  default: None
  hide: ${ 'none' if hardware else 'part' }
- id: max_amplitude
  label: Amplitude Limit
  dtype: real
  default: '0.7'
  hide: part
- id: args
  label: Device Address
  dtype: string
  default: ''
  hide: ${ 'part' if hardware and radio != 'hackrf' else 'all' }
- id: channel
  label: Channel
  dtype: int
  default: '0'
  hide: ${ 'part' if hardware and radio != 'hackrf' else 'all' }
- id: antenna
  label: Antenna
  dtype: string
  default: ''
  hide: ${ 'part' if hardware and radio != 'hackrf' else 'all' }
- id: clock_source
  label: Clock Source
  dtype: string
  default: ''
  options: ['', internal, external, gpsdo, mimo]
  option_labels: [Default, Internal, External, GPSDO, MIMO cable]
  hide: ${ 'part' if hardware and radio != 'hackrf' else 'all' }
- id: time_source
  label: Time Source
  dtype: string
  default: ''
  options: ['', internal, external, gpsdo, mimo]
  option_labels: [Default, Internal, External, GPSDO, MIMO cable]
  hide: ${ 'part' if hardware and radio != 'hackrf' else 'all' }
- id: serial
  label: Serial
  dtype: string
  default: ''
  hide: ${ 'part' if hardware and radio == 'hackrf' else 'all' }
- id: amplifier
  label: Amplifier
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if hardware and radio == 'hackrf' else 'all' }
- id: buffers
  label: Buffers
  dtype: int
  default: '15'
  hide: ${ 'part' if hardware and radio == 'hackrf' else 'all' }
- id: pause_s
  label: Pause a Slot (s)
  dtype: real
  default: '0'
  hide: ${ 'all' if hardware else 'part' }
- id: keys
  label: Keys Folder
  dtype: string
  default: ''
  hide: part

outputs:
- label: sent
  domain: stream
  dtype: complex

asserts:
- ${ len(endpoint) > 0 }
- ${ not hardware or frequency_hz > 0 }
- ${ not hardware or transmit }

templates:
  imports: import aircomp_grc
  make: |-
    aircomp_grc.Device(
        endpoint=${endpoint},
        number=${number},
        radio=${radio},
        hardware=${hardware},
        transmit=${transmit},
        frequency_hz=${frequency_hz},
        rate_hz=${rate_hz},
        gain_db=${gain_db},
        max_amplitude=${max_amplitude},
        args=${args},
        channel=${channel},
        antenna=${antenna},
        clock_source=${clock_source},
        time_source=${time_source},
        serial=${serial},
        amplifier=${amplifier},
        buffers=${buffers},
        pause_s=${pause_s},
        keys=${keys},
    )
  callbacks:
  - set_pause_s(${pause_s})

documentation: |
  A device with its radio: modulation, power scaling, phase pre-compensation and pulse shaping.
  The output is for viewing: the samples that it sends, with a tx_time tag on each burst.

  Endpoint: where the controller finds it, as in the experiment file. Off loopback it needs the
  folder that `aircomp keys` made.
  Radio, Hardware, Frequency and Sample Rate must match the experiment file. A rate of 0 is 1e6, or
  8e6 for a HackRF. A frequency of 0 is 915e6 for a virtual radio; a real one has no default.
  A real radio opens only with Transmit set to Yes. No controller can exceed the two limits.
  Device Number picks the key file. Pause slows a lockstep simulation, by up to 10 s a slot.

file_format: 1
