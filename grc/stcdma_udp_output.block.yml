id: stcdma_udp_output
label: UDP Output
category: '[ST-CDMA]'
flags: [python]

parameters:
- {id: host, label: Host, dtype: string, default: 127.0.0.1}
- {id: port, label: Port, dtype: int, default: '52002'}

inputs:
- {id: pdus, domain: message}

asserts:
- ${ 0 <= port <= 65535 }

templates:
  imports: from gnuradio import stcdma
  make: stcdma.udp_output(host=${host}, port=${port})

documentation: |-
  Sends each packet as one UDP datagram. Unlike a Socket PDU client, it does not listen on other interfaces, and nothing sent to it can redirect it.

  Input: PDUs, or text.

  Parameters:
    Host: where the datagrams go.
    Port: at that host. 0 sends nothing.

file_format: 1
