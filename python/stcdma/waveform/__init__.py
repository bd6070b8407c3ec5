"""What is on the air: QPSK, Alamouti coding, pulses, and the receiver's model of them."""
