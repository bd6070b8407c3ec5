id: stcdma_text_sink
label: Text Sink
category: '[ST-CDMA]'
flags: [python]

parameters:
- id: window
  label: Show in
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Terminal, QT window]
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: "${ 'part' if window else 'all' }"}

inputs:
- {id: pdus, domain: message}

templates:
  imports: from gnuradio import stcdma
  make: |-
    stcdma.text_sink(window=${window})
    % if window():
    ${gui_hint() % ('self.%s.widget' % id)}
    % endif

documentation: |-
  Shows each packet as one line of text. Control characters are escaped, so nothing from the air can act on the terminal.

  Input: PDUs, or text.

  Parameters:
    Show in: standard output, or a pane of a QT GUI flowgraph.
    GUI Hint: where the pane goes.

file_format: 1
