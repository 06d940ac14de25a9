OPENQASM 3.0;
include "stdgates.inc";
qubit[3] q;
bit[3] c;
h q[1];
cx q[1], q[0];
cx q[1], q[2];
c = measure q;
