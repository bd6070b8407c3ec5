id: stcdma_lock_lamp
label: Lock Lamp
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: label, label: Label, dtype: string, default: '', hide: "${ 'none' if label else 'part' }"}
- id: window
  label: Show in
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Terminal, QT window]
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: "${ 'part' if window else 'all' }"}

inputs:
- {id: state, domain: message}

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.lock_lamp(label=${label}, window=${window})
    % if window():
    ${gui_hint() % ('self.%s.widget' % id)}
    % endif

documentation: |-
  Shows whether a receiver has lock.

  Input: a "lock" message. Or a "diagnosis": the lamp then also says why there is no lock, and what was measured.

  Parameters:
    Label: goes in front of the text.
    Show in: standard output, or a green or red bar in a QT GUI flowgraph.
    GUI Hint: where the lamp goes.

file_format: 1
