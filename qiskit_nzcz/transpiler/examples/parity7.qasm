// The X check and then both Z checks of the preset surface7.
OPENQASM 3.0;
include "stdgates.inc";
qubit[7] q;  // D1 to D4, X1, Z1, Z2
bit[3] c;
h q[0:4];
cz q[4], q[0:3];
h q[0:6];
cz q[5], q[0];
cz q[5], q[2];
cz q[6], q[1];
cz q[6], q[3];
h q[5:6];
c = measure q[4:6];
