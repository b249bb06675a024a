"""FCIDUMP files of real integrals, in the conventions that programs write."""

from qrse.inputs.fcidump.header import is_fcidump as is_fcidump
