Fifth-order LC low-pass filter, between a source and a load of 50 ohms
* The source gives 2 V, so that a perfect match puts 1 V, or 0 dB, on the load.
V1 source 0 DC 0 AC 2
RS source a 50
C1 a 0 {c_outer:.6e}
L2 a b {l:.6e}
C3 b 0 {c_middle:.6e}
L4 b out {l:.6e}
C5 out 0 {c_outer:.6e}
RL out 0 50

.control
ac lin 200 10k 2meg
let loss = -vdb(out)
meas ac passband_loss max loss from=10k to=1.001meg
meas ac stopband_loss find loss at=2meg
quit
.endc
.end
