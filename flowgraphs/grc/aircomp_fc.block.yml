id: aircomp_fc

label: AirComp Fusion Centre

category: '[AirComp]'

flags: [python, throttle]

parameters:
- id: endpoint
  label: Endpoint
  dtype: string
  default: ''
  hide: part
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
  label: First Gain (dB)
  dtype: raw
  default: None
  hide: ${ 'none' if hardware else 'part' }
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
- id: keys
  label: Keys Folder
  dtype: string
  default: ''
  hide: part

outputs:
- label: symbols
  domain: stream
  dtype: complex

asserts:
- ${ len(endpoint) > 0 }
- ${ not hardware or frequency_hz > 0 }

templates:
  imports: import aircomp_grc
  make: |-
    aircomp_grc.FusionCentre(
        endpoint=${endpoint},
        radio=${radio},
        hardware=${hardware},
        frequency_hz=${frequency_hz},
        rate_hz=${rate_hz},
        gain_db=${gain_db},
        args=${args},
        channel=${channel},
        antenna=${antenna},
        clock_source=${clock_source},
        time_source=${time_source},
        serial=${serial},
        amplifier=${amplifier},
        buffers=${buffers},
        keys=${keys},
    )

documentation: |
  The fusion centre with its radio: slot windows, and a matched filter or OFDM's FFT.
  The output is for viewing: each window's symbols, with a slot tag where one holds data.
  On OFDM it is the data's symbols alone, row after row of 64 subcarriers.

  Endpoint: where the controller finds it, as in the experiment file. Off loopback it needs the
  folder that `aircomp keys` made.
  Radio, Hardware, Frequency and Sample Rate must match the experiment file. A rate of 0 is 1e6, or
  8e6 for a HackRF. A frequency of 0 is 915e6 for a virtual radio; a real one has no default.

file_format: 1
