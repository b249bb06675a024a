"""Excitations and ansätze as Qiskit circuits."""
