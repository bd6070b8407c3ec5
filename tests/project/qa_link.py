"""A link through the blocks, for ctest. It needs only distribution packages."""

import numpy as np
import reference
from flowgraphs import chain, run, source
from gnuradio import blocks, gr, gr_unittest, stcdma


class qa_link(gr_unittest.TestCase):
    def test_one_user_is_recovered_among_ten(self):
        sent = reference.symbols(np.random.default_rng(0), 2000)
        top, sink, spreader = gr.top_block(), blocks.vector_sink_c(), stcdma.alamouti_spreader()
        channel = stcdma.multipath_channel(rx_antennas=2, noise_voltage=stcdma.noise_voltage(15))
        receiver = stcdma.ccm_receiver(rx_antennas=2)
        top.connect(source(sent), spreader)
        chain(top, 2, spreader, stcdma.other_users(add_to_input=True), channel, receiver)
        top.connect(receiver, sink)
        run(top)
        assert len(sink.data()) == len(sent)
        assert reference.ber(sink.data(), sent) < 1e-3


if __name__ == "__main__":
    gr_unittest.run(qa_link)
