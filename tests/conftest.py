import socket

import pytest

import qrse
from qrse.machine import serial_pyscf
from tests.support.systems import H2, H4, molecule


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """No test may look up another host."""
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host in (None, "localhost", "127.0.0.1", "::1", socket.gethostname()), host
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def one_thread():
    """Beside another test process, PySCF's threads wait for each other longer than they work."""
    with serial_pyscf():
        yield


@pytest.fixture(scope="session")
def h2_result():
    return qrse.adapt(molecule(H2), backend="sector")


@pytest.fixture(scope="session")
def h4_result():
    return qrse.adapt(molecule(H4), orbital_optimization=True, backend="sector", max_operators=6)
