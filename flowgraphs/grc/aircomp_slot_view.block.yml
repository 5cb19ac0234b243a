id: aircomp_slot_view

label: AirComp Slot View

category: '[AirComp]'

flags: [python]

parameters:
- id: skip
  label: Skip (symbols)
  dtype: int
  default: '512'
- id: length
  label: Length (symbols)
  dtype: int
  default: '512'
- id: normalise
  label: Unit Power
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

inputs:
- label: symbols
  domain: stream
  dtype: complex

outputs:
- label: data
  domain: stream
  dtype: complex

asserts:
- ${ skip >= 0 }
- ${ length > 0 }

templates:
  imports: import aircomp_grc
  make: |-
    aircomp_grc.SlotView(
        skip=${skip},
        length=${length},
        normalise=${normalise},
    )

documentation: |
  Cuts one stretch out of each slot of the fusion centre's symbols, for a constellation.
  On the single carrier a slot starts with about 300 silent symbols, up to 480 at 8 MS/s, and each
  policy's data follows. On OFDM it holds the data alone. Give the sink as many points as Length.

file_format: 1
