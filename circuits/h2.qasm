OPENQASM 3.0;
// Qubit order: Jordan-Wigner; qubits 0-1 are the alpha orbitals and 2-3 the beta; qubit 0 is rightmost in labels
include "stdgates.inc";
qubit[4] q;
ry(-0.22556566774342843) q[0];
cx q[0], q[2];
cx q[2], q[3];
cx q[0], q[1];
x q[0];
x q[2];
